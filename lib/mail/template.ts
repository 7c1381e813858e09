import { mapped, type Slices, slicesOf } from '../util/text-slices.js';

/** Where a slice begins or ends: at some text, moved by some characters; or just so many characters. */
interface Bound {
  find: string | undefined;
  anyCase: boolean;
  offset: number;
}

const BOUND = String.raw`\s*(?:\d+|\[.+?\]i?(?:\s*[+-]\s*\d+)?)\s*`;
const SLICE = String.raw`\{(${BOUND})(?:,(${BOUND}))?\}`;
/** A slice may follow the token, or its name. `$$(` stands for `$(`. */
const TOKEN = new RegExp(String.raw`\$\$\(|\$\(([\w.:-]+)(?:${SLICE})?\)(?:${SLICE})?`, 'gs');

function readBound(written: string | undefined): Bound | undefined {
  if (written === undefined) return undefined;
  const [, find, flag, offset = written] = /^\s*\[(.+)\](i?)(.*)$/s.exec(written) ?? [];
  return { find, anyCase: flag === 'i', offset: Number(offset.replace(/\s/g, '')) };
}

/** Counts in characters, so that no cut splits a surrogate pair. */
function moved(text: string, from: number, characters: number): number {
  let at = from;
  for (let left = characters; left > 0 && at < text.length; left--) at += (text.codePointAt(at) ?? 0) > 0xffff ? 2 : 1;
  for (let left = characters; left < 0 && at > 0; left++) at -= (text.codePointAt(at - 2) ?? 0) > 0xffff ? 2 : 1;
  return at;
}

/** The one capital whose small letter is longer stays, so that positions hold. */
const folded = (text: string): string => text.replace(/[^\u0130]+/g, (run) => run.toLowerCase());

const SEARCHED = 2 ** 18;

/** Gives where a bound is, if anywhere. Its empty slices let the reader yield during the search. */
function* locate(text: string, { find = '', anyCase, offset }: Bound, from: number): Generator<'', number | undefined> {
  const fold = anyCase ? folded : String;
  for (let at = from; at <= text.length; at += SEARCHED) {
    const found = fold(text.slice(at, at + SEARCHED + find.length)).indexOf(fold(find));
    if (found >= 0) return moved(text, at + found, offset);
    yield '';
  }
}

function* sliced(text: string, start: Bound | undefined, end: Bound | undefined): Slices {
  const from = start ? yield* locate(text, start, 0) : 0;
  const to = end && from !== undefined ? yield* locate(text, end, from) : text.length;
  if (from === undefined || to === undefined) return;
  yield* mapped(slicesOf(text.slice(from, to)), (slice) => slice.replace(/\p{Surrogate}/gu, '\ufffd'));
}

/** Fills a template in one pass, so that nothing in a value is ever taken for a token. */
export function* fill(
  template: string,
  lookUp: (name: string) => string,
  escaped: (value: Slices) => Slices = (value) => value,
): Slices {
  let at = 0;
  for (const match of template.matchAll(TOKEN)) {
    const [token, name, ...bounds] = match;
    const [start, end] = (bounds[0] === undefined ? bounds.slice(2, 4) : bounds).slice(0, 2).map(readBound);
    yield template.slice(at, match.index);
    yield* name === undefined ? ['$('] : escaped(sliced(lookUp(name.toLowerCase()), start, end));
    at = match.index + token.length;
  }
  yield template.slice(at);
}

export function templateProblem(template: string): string | undefined {
  const bare = template.replace(TOKEN, '\0');
  if (bare.includes('$(')) return 'a token is written $(name), and a literal "$(" is written "$$("';
  return /\0\{[-\d[]/.test(bare)
    ? 'a slice is written {15}, {15,10}, {[find]+2}, {[find],40} or {[start],[end]}'
    : undefined;
}
