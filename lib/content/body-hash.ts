// DKIM's hash of a body (RFC 6376 §3.4.3, §3.4.4). Mailauth's own keeps each blank line in memory, and reads a long
// line again for every chunk.

import { createHash } from 'node:crypto';

const [TAB, LF, CR, SPACE] = [9, 10, 13, 32];

/** Takes a body whose lines end in CRLF. */
export class BodyHash {
  readonly #hash = createHash('sha256');
  readonly #isRelaxed: boolean;
  readonly #output = Buffer.allocUnsafe(16 * 1024);
  #length = 0;
  /** Line ends and white space count only if something follows them. */
  #pendingLines = 0;
  #pendingSpace = false;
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
          this.#pendingLines++;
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
    return this.#hash.update(this.#output.subarray(0, this.#length)).update(end).digest('base64');
  }

  #addText(byte: number): void {
    for (; this.#pendingLines > 0; this.#pendingLines--) {
      this.#write(CR);
      this.#write(LF);
    }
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
