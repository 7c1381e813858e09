// A selected folder as one client knows it. Sequence numbers change only when the client is told (RFC 9051 §7.5.1).

import type { Entry } from '../../lib/mailbox/changes.js';
import { type Folder, positionOf } from '../../lib/mailbox/folder.js';
import { flagList, Labels } from './flags.js';
import { setOf } from './format.js';
import { BadError, type MessageSet, type Ranges } from './scanner.js';

/** What the client has turned on. */
export interface Enabled {
  rev2: boolean;
  condstore: boolean;
  qresync: boolean;
}

const ALL_FLAGS = 0xff;

/** Ascending, and with no overlap. `*` becomes `last`. */
export function tidyRanges(ranges: Ranges, last: number): Ranges {
  const sorted = ranges
    .map((range) => range.map((end) => (Number.isFinite(end) ? end : last)).sort((a, b) => a - b) as [number, number])
    .sort(([a], [b]) => a - b);
  const merged: Ranges = [];
  for (const range of sorted) {
    const previous = merged.at(-1);
    if (previous && range[0] <= previous[1] + 1) previous[1] = Math.max(previous[1], range[1]);
    else merged.push(range);
  }
  return merged;
}

export class View {
  readonly folder: Folder;
  readonly readOnly: boolean;
  /** By sequence number, from 0. */
  entries: Entry[] = [];
  saved = new Set<Entry>();
  readonly labels = new Labels();
  readonly #enabled: Enabled;
  readonly #say: (line: string) => void;
  readonly #recent = new Set<Entry>();
  /** The modseq up to which the client has been told of marks, and of the later ones that it knows. */
  #toldTo = 0;
  readonly #told = new Map<Entry, number>();
  #nextUid = 0;
  #hasGone = false;

  constructor(folder: Folder, readOnly: boolean, enabled: Enabled, say: (line: string) => void) {
    this.folder = folder;
    this.readOnly = readOnly;
    this.#enabled = enabled;
    this.#say = say;
  }

  /** RFC 7162 §3.2.10: a client must not learn of a modseq beyond a removal that it has yet to hear of. */
  get highestModseq(): number {
    const unheard =
      this.#hasGone && this.folder.tombstones.find(([uid]) => this.entries[positionOf(this.entries, uid)]?.uid === uid);
    return unheard ? unheard[1] - 1 : this.#toldTo;
  }

  numberOf({ uid }: Entry): number {
    return positionOf(this.entries, uid) + 1;
  }

  isRecent(entry: Entry): boolean {
    return this.#recent.has(entry);
  }

  /** The entries of a set, in order. A sequence number beyond the end is an error only if `strict`. */
  resolve(set: MessageSet, byUid: boolean, strict = true): Entry[] {
    const { entries } = this;
    if (set === '$') return entries.filter((entry) => this.saved.has(entry));
    const ranges = tidyRanges(set, byUid ? (entries.at(-1)?.uid ?? 0) : entries.length);
    if (byUid)
      return ranges.flatMap(([low, high]) => entries.slice(positionOf(entries, low), positionOf(entries, high + 1)));
    if (strict && set.some((range) => Math.min(...range) > entries.length && range.every(Number.isFinite)))
      throw new BadError('There is no message with that number');
    return ranges.flatMap(([low, high]) => entries.slice(Math.max(0, low - 1), high));
  }

  /** The FLAGS item of a FETCH response. The client then counts as knowing them, unless it is owed their modseq. */
  flagsOf(entry: Entry, withModseq = true): string {
    if (entry.modseq > this.#toldTo && (withModseq || !this.#enabled.condstore)) this.#told.set(entry, entry.modseq);
    // Those of all messages at once, since each new keyword makes us send the whole list.
    if (entry.labels.some((label) => !this.labels.all.has(label))) this.#learnLabels([entry, ...this.entries]);
    return `FLAGS ${flagList(entry, ...(this.isRecent(entry) ? ['\\Recent'] : []))}`;
  }

  /** After a silent STORE, the client knows the new marks only if it knew the old ones. */
  assumeTold(entry: Entry, modseqBefore: number): void {
    if (modseqBefore <= Math.max(this.#toldTo, this.#told.get(entry) ?? 0)) this.#told.set(entry, entry.modseq);
  }

  tellFlags(entry: Entry, withUid = false): void {
    const { condstore, rev2 } = this.#enabled;
    const items = [
      (withUid || condstore || rev2) && `UID ${entry.uid}`,
      this.flagsOf(entry),
      condstore && `MODSEQ (${entry.modseq})`,
    ];
    this.#say(`${this.numberOf(entry)} FETCH (${items.filter(Boolean).join(' ')})`);
  }

  tellLabels(): void {
    const all = { flags: ALL_FLAGS, labels: [...this.labels.all] };
    this.#say(`FLAGS ${flagList(all)}`);
    this.#say(`OK [PERMANENTFLAGS ${this.readOnly ? '()' : flagList(all, '\\*')}] Ok`);
  }

  /** Tells the client what has changed, as far as this process knows. */
  async sync(mayExpunge: boolean): Promise<void> {
    const { folder } = this;
    const isFirst = this.#toldTo === 0;
    if (folder.modseq === this.#toldTo && !(this.#hasGone && mayExpunge)) return;
    const [recentFrom, recentTo] = await this.#claimRecent();
    const gone = this.entries.filter((entry) => entry.gone);
    this.#hasGone = gone.length > 0 && !mayExpunge;
    if (mayExpunge && gone.length > 0) this.#expunge(gone);
    const added = folder.entries.slice(positionOf(folder.entries, this.#nextUid));
    if (!this.#learnLabels(added) && isFirst) this.tellLabels();
    for (const entry of this.entries)
      if (!entry.gone && entry.modseq > Math.max(this.#toldTo, this.#told.get(entry) ?? 0)) this.tellFlags(entry);
    for (const entry of added) {
      this.entries.push(entry);
      if (entry.uid >= recentFrom && entry.uid < recentTo) this.#recent.add(entry);
    }
    if (added.length > 0 || isFirst) {
      this.#say(`${this.entries.length} EXISTS`);
      if (!this.#enabled.rev2) this.#say(`${this.#recent.size} RECENT`);
    }
    [this.#toldTo, this.#nextUid] = [folder.modseq, folder.head.nextUid];
    this.#told.clear();
  }

  /** RFC 3501 §2.3.2: mail is \Recent in the first session that may write and is told of it. */
  async #claimRecent(): Promise<[number, number]> {
    const { folder } = this;
    let from = folder.head.recentUid;
    if (this.#enabled.rev2 || from >= folder.head.nextUid) return [0, 0];
    if (this.readOnly) return [from, folder.head.nextUid];
    const change = await folder.change(() => {
      from = folder.head.recentUid;
      return from < folder.head.nextUid ? { head: { recentUid: folder.head.nextUid } } : undefined;
    });
    return [from, change?.head.recentUid ?? 0];
  }

  #expunge(gone: Entry[]): void {
    if (this.#enabled.qresync) this.#say(`VANISHED ${setOf(gone.map(({ uid }) => uid))}`);
    else for (const entry of gone.toReversed()) this.#say(`${this.numberOf(entry)} EXPUNGE`);
    this.entries = this.entries.filter((entry) => !entry.gone);
    for (const entry of gone) this.#recent.delete(entry);
  }

  #learnLabels(entries: Entry[]): boolean {
    const known = this.labels.all.size;
    for (const { labels } of entries) for (const label of labels) this.labels.add(label);
    if (this.labels.all.size > known) this.tellLabels();
    return this.labels.all.size > known;
  }
}
