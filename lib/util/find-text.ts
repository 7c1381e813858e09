// Finds one text in another in linear time. `includes` takes the product of their lengths once the first is long.

import { takingTurns } from './turns.js';

/** V8 builds its Boyer-Moore tables for only the last 250 characters of a pattern. */
const MAX_NATIVE = 200;
const SLICE = 2 ** 20;

/** Gives a test of whether a text holds the needle. A long needle is found by the Knuth-Morris-Pratt algorithm. */
export function finderOf(needle: string): (text: string) => boolean {
  if (needle.length <= MAX_NATIVE) return (text) => text.includes(needle);
  /** By the length that has matched: how much of it still counts after a mismatch. */
  const fallback = new Uint32Array(needle.length + 1);
  const advance = (before: number, code: number): number => {
    let matched = before;
    while (matched > 0 && needle.charCodeAt(matched) !== code) matched = fallback[matched] ?? 0;
    return needle.charCodeAt(matched) === code ? matched + 1 : 0;
  };
  for (let at = 1; at < needle.length; at++) fallback[at + 1] = advance(fallback[at] ?? 0, needle.charCodeAt(at));
  return (text) => {
    let matched = 0;
    for (let at = 0; at < text.length && matched < needle.length; at++) matched = advance(matched, text.charCodeAt(at));
    return matched === needle.length;
  };
}

/** The same for a text of any length. */
export async function findInTurns(needle: string, text: string): Promise<boolean> {
  const isIn = finderOf(needle);
  const giveWay = takingTurns();
  for (let at = 0; at < text.length; at += SLICE) {
    if (isIn(text.slice(at, at + SLICE + needle.length))) return true;
    await giveWay();
  }
  return false;
}

/** Cuts at a short separator, into at most `limit` pieces. The last one is all that is left. */
export async function splitInTurns(bytes: Buffer, separator: Buffer, limit: number): Promise<Buffer[]> {
  const giveWay = takingTurns();
  const pieces: Buffer[] = [];
  let start = 0;
  for (let at = 0; at < bytes.length && pieces.length < limit - 1; await giveWay()) {
    const found = bytes.subarray(at, at + SLICE + separator.length).indexOf(separator);
    if (found < 0) at += SLICE;
    else {
      pieces.push(bytes.subarray(start, at + found));
      at += found + separator.length;
      start = at;
    }
  }
  return [...pieces, bytes.subarray(start)];
}
