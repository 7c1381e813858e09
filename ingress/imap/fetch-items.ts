// What a FETCH asks for (RFC 9051 §6.4.5 and RFC 7162 §3.1.4).

import { BadError, type Scanner } from './scanner.js';
import { readSection, type Section } from './sections.js';

export interface Item {
  /** BODY and BINARY with a section are `BODY[]` and `BINARY[]`. */
  kind: string;
  /** As it is echoed. */
  label: string;
  section?: Section;
  partial?: { start: number; length: number };
  marksSeen?: boolean;
}

const MAX_ITEMS = 100;
const SIMPLE = ['UID', 'FLAGS', 'INTERNALDATE', 'RFC822.SIZE', 'MODSEQ', 'ENVELOPE', 'BODY', 'BODYSTRUCTURE'];
const FAST = ['FLAGS', 'INTERNALDATE', 'RFC822.SIZE'];
const MACROS = new Map([
  ['FAST', FAST],
  ['ALL', [...FAST, 'ENVELOPE']],
  ['FULL', [...FAST, 'ENVELOPE', 'BODY']],
]);

export const simple = (kind: string): Item => ({ kind, label: kind });

function readItem(args: Scanner): Item[] {
  const word = args.word();
  if (/^RFC822(\.HEADER|\.TEXT)?$/.test(word)) {
    const section = { label: '', path: [], what: word.slice(7), fields: [] };
    return [{ kind: 'BODY[]', label: word, section, marksSeen: section.what !== 'HEADER' }];
  }
  const [, base, suffix] = (args.sees(/\[/y) && /^(BODY|BINARY)(\.PEEK|(?<=BINARY)\.SIZE)?$/.exec(word)) || [];
  if (!base) {
    const kinds = MACROS.get(word) ?? SIMPLE.filter((kind) => kind === word);
    if (kinds.length === 0) throw new BadError('That is no item of FETCH');
    return kinds.map(simple);
  }
  const section = readSection(args, base === 'BINARY');
  if (suffix === '.SIZE') return [{ kind: word, label: `${word}[${section.label}]`, section }];
  const [start, length = 0] =
    args
      .take(/<\d{1,19}\.\d{1,19}>/y)
      ?.slice(1, -1)
      .split('.')
      .map(Number) ?? [];
  const item = { kind: `${base}[]`, label: `${base}[${section.label}]`, section, marksSeen: !suffix };
  // Only the start is echoed.
  return [start === undefined ? item : { ...item, label: `${item.label}<${start}>`, partial: { start, length } }];
}

export function readFetch(args: Scanner): { items: Item[]; changedSince: number | undefined; vanished: boolean } {
  const all: Item[] = [];
  args.space().oneOrList(() => {
    if (all.push(...readItem(args)) > MAX_ITEMS) throw new BadError(`FETCH takes up to ${MAX_ITEMS} items`);
  });
  if (all.length === 0) throw new BadError('FETCH needs an item');
  let [changedSince, vanished]: [number | undefined, boolean] = [undefined, false];
  const readModifier = (): void => {
    const word = args.expect(/CHANGEDSINCE|VANISHED/iy, 'CHANGEDSINCE or VANISHED').toUpperCase();
    if (word === 'VANISHED') vanished = true;
    else changedSince = args.space().modseq();
  };
  if (args.more()) args.list(readModifier);
  args.end();
  return { items: all, changedSince, vanished };
}
