// The grammar of SEARCH (RFC 9051 §6.4.4, RFC 3501 §6.4.4 and RFC 7162 §3.1.5), read into a test of one message.

import { decodeText } from '../../lib/mail/charset.js';
import { type Field, ownFields, parseFields, unfolded } from '../../lib/mail/fields.js';
import { readHead } from '../../lib/mail/head.js';
import { type Entry, has, SYSTEM_FLAGS } from '../../lib/mailbox/changes.js';
import { searchFolder, unlessMissing } from '../../lib/mailbox/lookup.js';
import { searchable, searchableValue } from '../../lib/mailbox/searchable.js';
import { finderOf } from '../../lib/util/find-text.js';
import type { SelectedContext } from './context.js';
import { labelOf } from './flags.js';
import { dayOf } from './format.js';
import { BadError } from './scanner.js';
import { tidyRanges } from './view.js';

export type Test = (entry: Entry) => boolean | Promise<boolean>;

const DAY_MS = 86_400_000;
const MAX_KEYS = 1000;
const MAX_TEXT_BYTES = 4000;
const IN_OUTLINE = /^(date|subject|from|sender|reply-to|to|b?cc|in-reply-to|message-id|references)$/;

const not =
  (test: Test): Test =>
  async (entry) =>
    !(await test(entry));

export const every =
  (tests: Test[]): Test =>
  async (entry) => {
    for (const test of tests) if (!(await test(entry))) return false;
    return true;
  };

/** A date as it is written, whatever the time and the zone. */
function daySent([date]: Field[]): number {
  const [, day = '', month = '', year = ''] =
    /(\d\d?)[ -]+([a-z]{3})[a-z]*[ -]+(\d{2,4})/i.exec(date ? unfolded(date) : '') ?? [];
  return dayOf(day, month, year.length === 4 ? year : String(Number(year) + (Number(year) < 50 ? 2000 : 1900)));
}

export class KeyReader {
  usesModseq = false;
  usesSize = false;
  readonly #context: SelectedContext;
  readonly #charset: string;
  #keys = 0;

  constructor(context: SelectedContext, charset: string) {
    this.#context = context;
    this.#charset = charset;
  }

  readonly key = (): Test => {
    const { args, view } = this.#context;
    if (++this.#keys > MAX_KEYS) throw new BadError(`A search has up to ${MAX_KEYS} keys`);
    if (args.sees(/\(/y)) return every(args.list(this.key));
    if (args.sees(/[\d*$]/y)) return this.#inSet(false);
    const word = args.word();
    const inner = (): Test => args.space().nested(this.key);
    const flag = SYSTEM_FLAGS.find((each) => each.slice(1).toUpperCase() === word.replace(/^UN/, ''));
    if (flag) return (entry) => has(entry, flag) !== word.startsWith('UN');
    if (/^(SENT)?(BEFORE|ON|SINCE)$/.test(word)) return this.#onDate(word);
    if (/^(FROM|TO|CC|BCC|SUBJECT)$/.test(word)) return this.#inHeader(word.toLowerCase());
    switch (word) {
      case 'ALL':
        return () => true;
      case 'NOT':
        return not(inner());
      case 'OR':
        return not(every([not(inner()), not(inner())]));
      case 'UID':
        args.space();
        return this.#inSet(true);
      case 'RECENT':
      case 'OLD':
        return (entry) => view.isRecent(entry) === (word === 'RECENT');
      case 'NEW':
        return (entry) => view.isRecent(entry) && !has(entry, '\\Seen');
      case 'KEYWORD':
      case 'UNKEYWORD': {
        const label = labelOf(args.space().flag(), view.labels);
        return ({ labels }) => labels.includes(label) === (word === 'KEYWORD');
      }
      case 'LARGER':
      case 'SMALLER': {
        const bound = args.space().number(Number.POSITIVE_INFINITY);
        this.usesSize = true;
        return ({ size }) => (word === 'LARGER' ? size > bound : size < bound);
      }
      case 'MODSEQ':
        return this.#sinceModseq();
      case 'HEADER':
        return this.#inHeader(args.space().string().toLowerCase());
      case 'BODY':
        return this.#inWords(this.#text(), ['body']);
      case 'TEXT':
        return this.#inWords(this.#text(), ['about', 'head', 'body']);
      default:
        throw new BadError('That is no key of SEARCH');
    }
  };

  #text(): string {
    const written = this.#context.args.space().string();
    if (written.length > MAX_TEXT_BYTES) throw new BadError(`A text to search for has up to ${MAX_TEXT_BYTES} bytes`);
    return decodeText(Buffer.from(written, 'latin1'), this.#charset);
  }

  #inSet(byUid: boolean): Test {
    const { args, view } = this.#context;
    const set = args.set();
    if (set === '$') {
      const { saved } = view;
      return (entry) => saved.has(entry);
    }
    const ranges = tidyRanges(set, byUid ? (view.entries.at(-1)?.uid ?? 0) : view.entries.length);
    return (entry) => {
      const number = byUid ? entry.uid : view.numberOf(entry);
      return ranges.some(([low, high]) => number >= low && number <= high);
    };
  }

  /** Modseqs are kept for each message, so the name of a flag makes no difference. */
  #sinceModseq(): Test {
    const { args } = this.#context;
    if (args.space().sees(/"/y)) {
      args.string();
      args.space().expect(/(all|priv|shared) +/iy, 'all, priv or shared');
    }
    const least = args.modseq();
    this.usesModseq = true;
    return ({ modseq }) => modseq >= least;
  }

  #onDate(word: string): Test {
    const [, day = '', month = '', year = ''] =
      /^(\d\d?)-(\w{3})-(\d{4})$/.exec(this.#context.args.space().string()) ?? [];
    const wanted = dayOf(day, month, year);
    if (Number.isNaN(wanted)) throw new BadError('Expected a date such as 17-Jul-2026');
    const fits = (found: number): boolean =>
      word.endsWith('BEFORE') ? found < wanted : word.endsWith('ON') ? found === wanted : found >= wanted;
    if (word.startsWith('SENT')) return async (entry) => fits(daySent(await this.#fields(entry, 'date')));
    return ({ at, zone = 0 }) => fits(Math.floor((at + zone * 60_000) / DAY_MS) * DAY_MS);
  }

  #inWords(text: string, kinds: Parameters<typeof searchFolder>[3]): Test {
    const { store, view, inTurn } = this.#context;
    let found: ReturnType<typeof searchFolder> | undefined;
    return async (entry) => {
      found ??= inTurn(() => searchFolder(store, view.folder, text, kinds));
      return (await found)(entry);
    };
  }

  /** The index says which messages are worth looking at. */
  #inHeader(name: string): Test {
    const text = this.#text();
    const isIn = finderOf(searchable(text));
    const holds = async (entry: Entry): Promise<boolean> => {
      const fields = await this.#fields(entry, name);
      return this.#context.inTurn(() => fields.some((each) => isIn(searchableValue(each))));
    };
    return every([this.#inWords(text || `${name}:`, ['head']), holds]);
  }

  async #fields({ ref }: Entry, name: string): Promise<Field[]> {
    const { store, box, inTurn } = this.#context;
    const letter = await inTurn(() => store.letters.get(box, ref));
    if (!letter) return [];
    const kept = IN_OUTLINE.test(name) ? letter.details?.outline?.head : undefined;
    const head = kept ? Buffer.from(kept, 'latin1') : await readHead(store.letters.open(letter)).catch(unlessMissing);
    if (!head) return [];
    return inTurn(() => ownFields(parseFields(head, letter.charsets)).filter((each) => each.name === name));
  }
}
