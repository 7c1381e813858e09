// DKIM's hash of a body (RFC 6376 §3.4.3, §3.4.4). Mailauth's own keeps each blank line in memory, and reads a long
// line again for every chunk.

import { createHash, type Hash } from 'node:crypto';

const [TAB, LF, CR, SPACE] = [9, 10, 13, 32];
const MAX_PENDING_LINES = 4096;

/** Takes a body whose lines end in CRLF. */
export class BodyHash {
  readonly #hash = createHash('sha256');
  readonly #isRelaxed: boolean;
  readonly #output = Buffer.allocUnsafe(16 * 1024);
  #length = 0;
  /** Line ends and white space count only if something follows them. */
  #pendingLines = 0;
  #pendingSpace = false;
  /** The hash up to the last text, while a long run of line ends has been written after it. */
  #beforeLines: Hash | undefined;
  #afterCr = false;
  #isEmpty = true;

  constructor(canonicalization: 'simple' | 'relaxed') {
    this.#isRelaxed = canonicalization === 'relaxed';
  }

  update(chunk: Buffer): void {
    for (let at = 0; at < chunk.length; at++) {
      const byte = chunk[at] ?? 0;
      if (this.#afterCr) {
        this.#afterCr = false;
        if (byte === LF) {
          if (++this.#pendingLines === MAX_PENDING_LINES) this.#writeAhead();
          this.#pendingSpace = false;
          continue;
        }
        this.#addText(CR);
      }
      if (byte === CR) this.#afterCr = true;
      else if (this.#isRelaxed && (byte === SPACE || byte === TAB)) this.#pendingSpace = true;
      else this.#addText(byte);
    }
  }

  /** In base64. */
  digest(): string {
    if (this.#afterCr) this.#addText(CR);
    const end = this.#isEmpty && this.#isRelaxed ? '' : '\r\n';
    return (this.#beforeLines ?? this.#soFar()).update(end).digest('base64');
  }

  #soFar(): Hash {
    return this.#hash.copy().update(this.#output.subarray(0, this.#length));
  }

  /** Writing millions of line ends at the next text would hold up other clients. */
  #writeAhead(): void {
    this.#beforeLines ??= this.#soFar();
    this.#writeLines();
  }

  #writeLines(): void {
    for (; this.#pendingLines > 0; this.#pendingLines--) {
      this.#write(CR);
      this.#write(LF);
    }
  }

  #addText(byte: number): void {
    this.#writeLines();
    this.#beforeLines = undefined;
    if (this.#pendingSpace) this.#write(SPACE);
    this.#pendingSpace = false;
    this.#isEmpty = false;
    this.#write(byte);
  }

  #write(byte: number): void {
    this.#output[this.#length++] = byte;
    if (this.#length < this.#output.length) return;
    this.#hash.update(this.#output);
    this.#length = 0;
  }
}
