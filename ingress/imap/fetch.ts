// FETCH (RFC 9051 §6.4.5).

import { type Entry, has, withFlag } from '../../lib/mailbox/changes.js';
import { markEntries } from '../../lib/mailbox/editing.js';
import { completeEntries, type KnownLetter, lettersOf, outlineOf, unlessMissing } from '../../lib/mailbox/lookup.js';
import { inGroups } from '../../lib/util/async.js';
import { type Bytes, bufferIfSmall, bytesOf } from '../../lib/util/bytes.js';
import { ClosedError, type LineSocket } from '../line-socket.js';
import { enableCondstore, type Handler, type SelectedContext } from './context.js';
import { type Item, readFetch, simple } from './fetch-items.js';
import { dateTime } from './format.js';
import { BadError, NoError } from './scanner.js';
import { binarySection, bodySection, type Open } from './sections.js';
import { tellVanished } from './select.js';
import { envelopeOf, type Write, writeStructure } from './structure.js';

/** Messages up to this size are read whole, a group at a time. Larger ones stream, one by one. */
const SMALL_BYTES = 64 * 1024;
const GROUP = 25;

type Literal = { label: string; length: number; isBinary: boolean; open(): Bytes };
/** Of one item. Text that can be very long is made while it is sent. */
type Answer = string | ((write: Write) => Promise<void>) | Literal;

const needsLetter = ({ kind, section }: Item): boolean => section !== undefined || /^(ENVELOPE|BODY)/.test(kind);

function fromEntry({ view }: SelectedContext, entry: Entry, kind: string, kinds: string[]): string {
  if (kind === 'FLAGS') return view.flagsOf(entry, kinds.includes('MODSEQ'));
  if (kind === 'INTERNALDATE') return `INTERNALDATE ${dateTime(entry.at, entry.zone)}`;
  return kind === 'MODSEQ' ? `MODSEQ (${entry.modseq})` : `${kind} ${kind === 'UID' ? entry.uid : entry.size}`;
}

/** Everything that can fail is done here, before the first byte of the response. */
async function fromLetter(
  { store, state, inTurn }: SelectedContext,
  letter: KnownLetter,
  items: Item[],
): Promise<Answer[]> {
  const outline = await outlineOf(store, letter);
  const telling = { charsets: letter.charsets, isRev2: state.enabled.rev2, inTurn };
  const probe = letter.size <= SMALL_BYTES ? undefined : { start: 0, end: 1 };
  const first =
    items.some(({ section }) => section) && (await bufferIfSmall(store.letters.open(letter, probe), SMALL_BYTES));
  const open: Open = (range) =>
    !probe && Buffer.isBuffer(first)
      ? bytesOf(first.subarray(range.start, range.end))
      : store.letters.open(letter, range);
  const answers: Answer[] = [];
  for (const { kind, label, section, partial } of items) {
    if (!section) {
      if (kind === 'ENVELOPE') answers.push(`${kind} ${await envelopeOf(outline, telling)}`);
      else
        answers.push((write) => write(`${kind} `).then(() => writeStructure(outline, telling, kind !== 'BODY', write)));
      continue;
    }
    const isBinary = kind.startsWith('BINARY');
    const { length, read } = await (isBinary ? binarySection : bodySection)(outline, section, open, inTurn);
    const start = Math.min(partial?.start ?? 0, length);
    const end = Math.min(start + (partial?.length ?? length), length);
    answers.push(
      kind === 'BINARY.SIZE'
        ? `${label} ${length}`
        : { label, length: end - start, isBinary, open: () => read(start, end) },
    );
  }
  return answers;
}

/** Messages are read side by side. One whose outline is too large to be stored is parsed whole, and ends its group. */
async function* inReadableGroups(
  { store, view }: SelectedContext,
  entries: Entry[],
  needsLetters: boolean,
): AsyncGenerator<{ group: Entry[]; letters: (KnownLetter | undefined)[] }> {
  for (const group of inGroups(entries, needsLetters ? GROUP : 1000)) {
    const letters = needsLetters ? await lettersOf(store, view.folder, group) : [];
    let start = 0;
    for (let end = 1; end <= group.length; end++) {
      const last = letters[end - 1];
      if (end < group.length && (!last || last.details.outline)) continue;
      yield { group: group.slice(start, end), letters: letters.slice(start, end) };
      start = end;
    }
  }
}

async function sendStreamed(wire: LineSocket, stream: (write: Write) => Promise<void>): Promise<void> {
  const write: Write = (text) => {
    wire.write(text);
    return wire.pace();
  };
  await stream(write).catch(() => {
    // No status line can follow half a response.
    throw new ClosedError();
  });
}

async function sendLiteral(wire: LineSocket, { label, length, isBinary, open }: Literal): Promise<void> {
  try {
    const content = await bufferIfSmall(open(), SMALL_BYTES);
    // §4.3.1: only a literal8 may hold a NUL.
    const mayHaveNul = isBinary && (!Buffer.isBuffer(content) || content.includes(0));
    wire.write(`${label} ${mayHaveNul ? '~' : ''}{${length}}\r\n`);
    let sent = 0;
    for await (const chunk of bytesOf(content)) {
      const text = chunk.toString('latin1');
      wire.write(mayHaveNul ? text : text.replaceAll('\0', '\x80'));
      sent += chunk.length;
      await wire.pace();
    }
    if (sent !== length) throw new ClosedError();
  } catch {
    // The length has been promised, so there is no other way to say that the bytes are not coming.
    throw new ClosedError();
  }
}

export const fetch: Handler<SelectedContext> = async (context) => {
  const { args, view, byUid, store, state, session } = context;
  const set = args.space().set();
  const { items, changedSince, vanished } = readFetch(args);
  if (vanished && !(byUid && changedSince !== undefined && state.enabled.qresync))
    throw new BadError('VANISHED needs UID FETCH, CHANGEDSINCE and ENABLE QRESYNC');
  const asks = (kind: string): boolean => items.some((item) => item.kind === kind);
  if (changedSince !== undefined && !asks('MODSEQ')) items.push(simple('MODSEQ'));
  if (byUid && !asks('UID')) items.unshift(simple('UID'));
  if (asks('MODSEQ')) enableCondstore(context);
  const entries = view.resolve(set, byUid).filter(({ modseq }) => modseq > (changedSince ?? 0));
  if (vanished) tellVanished(context, view, set, changedSince ?? 0);
  if (asks('RFC822.SIZE')) await completeEntries(store, view.folder, entries);

  const isFirstOfKind = (item: Item): boolean => items.find(({ kind }) => kind === item.kind) === item;
  const [stored, listed] = [
    items.filter((item) => needsLetter(item) && (item.section || isFirstOfKind(item))),
    [...new Set(items.filter((item) => !needsLetter(item)).map(({ kind }) => kind))],
  ];
  const marksSeen = !view.readOnly && items.some((item) => item.marksSeen);
  const withNewFlags = [...new Set([...listed, 'FLAGS', ...(state.enabled.condstore ? ['UID', 'MODSEQ'] : [])])];
  let isSomeGone = false;
  for await (const { group, letters } of inReadableGroups(context, entries, stored.length > 0)) {
    const contents = await context.inTurn(() =>
      Promise.all(letters.map((letter) => letter && fromLetter(context, letter, stored).catch(unlessMissing))),
    );
    const unseen = marksSeen ? group.filter((entry, index) => contents[index] && !has(entry, '\\Seen')) : [];
    const seen = await markEntries(view.folder, unseen, (entry) => withFlag(entry, '\\Seen', true));
    for (const [index, entry] of group.entries()) {
      const content = stored.length > 0 ? contents[index] : [];
      isSomeGone ||= !content;
      if (!content) continue;
      const answers = [
        ...(seen.has(entry.uid) ? withNewFlags : listed).map((kind, _, kinds) =>
          fromEntry(context, entry, kind, kinds),
        ),
        ...content,
      ];
      for (const [position, answer] of answers.entries()) {
        session.wire.write(position === 0 ? `* ${view.numberOf(entry)} FETCH (` : ' ');
        if (typeof answer === 'string') session.wire.write(answer);
        else if (typeof answer === 'function') await sendStreamed(session.wire, answer);
        else await sendLiteral(session.wire, answer);
      }
      session.wire.write(')\r\n');
    }
    await session.wire.pace();
  }
  // RFC 2180 §4.1.2. By UID, a message that has gone is simply not there.
  if (isSomeGone && !byUid) throw new NoError('[EXPUNGEISSUED] Some of the messages have been deleted');
};
