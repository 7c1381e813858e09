// Finds and mends bad line ends and long lines.

import { isAscii } from 'node:buffer';
import { type Bytes, slicesAsText } from '../util/bytes.js';
import { inTurns } from '../util/turns.js';
import type { Message } from './message.js';

export type Flaw = Message['flaws'][number] | 'nul';

/** RFC 5322 §2.1.1, not counting CRLF. */
export const MAX_LINE = 998;

/** Watches a body go by, so that delivery can pass a flawless one on without looking at it. */
export class FlawFinder {
  readonly #found = new Set<Flaw>();
  #column = 0;
  #afterCr = false;

  get flaws(): Flaw[] {
    return [...this.#found];
  }

  add(chunk: Buffer): void {
    if (!isAscii(chunk)) this.#found.add('eightBit');
    if (chunk.includes(0)) this.#found.add('nul');
    for (const text of slicesAsText(chunk)) this.#addLines(text);
  }

  #addLines(text: string): void {
    if (this.#afterCr && text[0] !== '\n') this.#found.add('bareNewline');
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
    this.#afterCr = text.endsWith('\r');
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
  // CR CR LF is one line end, from a program that converted its text twice.
  const mended = (text: string): Buffer => Buffer.from(text.replace(/\r{0,3}\n|\r/g, '\r\n'), 'latin1');
  let held = '';
  for await (const chunk of inTurns(bytes)) {
    const text = held + chunk.toString('latin1');
    held = /\r*$/.exec(text.slice(-3))?.[0] ?? '';
    if (text.length > held.length) yield mended(text.slice(0, text.length - held.length));
  }
  if (held) yield mended(held);
}
