import { isAscii } from 'node:buffer';
import type { Bytes } from '../util/bytes.js';
import type { Flaw } from './message.js';

/** RFC 5322 §2.1.1, not counting CRLF. */
export const MAX_LINE = 998;

const CR = 0x0d;
const LF = 0x0a;
/** A longer string would get memory pages of its own. */
const SLICE_BYTES = 16 * 1024;

/** Watches a body go by, so that delivery can pass a flawless one on without looking at it. */
export class FlawFinder {
  readonly #found = new Set<Flaw>();
  #column = 0;
  #afterCr = false;

  get flaws(): Flaw[] {
    return [...this.#found];
  }

  add(chunk: Buffer): void {
    for (let at = 0; at < chunk.length; at += SLICE_BYTES) this.#addSlice(chunk.subarray(at, at + SLICE_BYTES));
  }

  #addSlice(chunk: Buffer): void {
    if (!isAscii(chunk)) this.#found.add('eightBit');
    if (this.#afterCr && chunk[0] !== LF) this.#found.add('bareNewline');

    // String searches are several times quicker than Buffer's, which cross into C++ on every call.
    const text = chunk.toString('latin1');
    let start = 0;
    let cr = text.indexOf('\r');
    for (let lf = text.indexOf('\n'); lf >= 0; lf = text.indexOf('\n', start)) {
      const paired = lf === 0 ? this.#afterCr : cr === lf - 1;
      if (!paired) this.#found.add('bareNewline');
      if (this.#column + lf - start - Number(paired) > MAX_LINE) this.#found.add('longLine');
      this.#column = 0;
      start = lf + 1;
      if (cr >= 0 && cr < start) cr = text.indexOf('\r', start);
    }
    if (cr >= 0 && cr < text.length - 1) this.#found.add('bareNewline');
    this.#afterCr = chunk.at(-1) === CR;
    this.#column += text.length - start;
    if (this.#column - Number(this.#afterCr) > MAX_LINE) this.#found.add('longLine');
  }
}

export function flawsOf(bytes: Buffer): Flaw[] {
  const finder = new FlawFinder();
  finder.add(bytes);
  return finder.flaws;
}

/** RFC 5321 §2.3.8: CR and LF travel only as a pair, so no next hop can take a bare one for the end of DATA. */
export async function* withCrlf(bytes: Bytes): Bytes {
  let afterCr = false;
  for await (const chunk of bytes) {
    if (chunk.length === 0) continue;
    const text = chunk.toString('latin1', afterCr && chunk[0] === LF ? 1 : 0);
    afterCr = chunk.at(-1) === CR;
    yield Buffer.from(text.replace(/\r\n?|\n/g, '\r\n'), 'latin1');
  }
}
