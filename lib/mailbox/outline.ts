// Where each MIME part of a stored message lies, so that one can be described or fetched without reading the others.

import * as z from 'zod';
import { ownFields, serializeFields } from '../mail/fields.js';
import type { Part } from '../mail/mime/part.js';
import type { Piece } from '../mail/mime/splitter.js';

export const outlineSchema = z.object({
  type: z.string(),
  encoding: z.string(),
  /** Its Content fields, and for a message those of IMAP's envelope, as Latin-1. */
  head: z.string(),
  start: z.number(),
  bodyStart: z.number(),
  end: z.number(),
  lines: z.number(),
  get children() {
    return z.array(outlineSchema);
  },
});
export type Outline = z.infer<typeof outlineSchema>;

const ENVELOPE = /^(date|subject|from|sender|reply-to|to|b?cc|in-reply-to|message-id|references)$/;

function countLines(bytes: Buffer): number {
  const text = bytes.toString('latin1');
  let lines = 0;
  for (let at = text.indexOf('\n'); at >= 0; at = text.indexOf('\n', at + 1)) lines++;
  return lines;
}

/** Is shown every piece of a message, in order. */
export class Outliner {
  root: Outline = {
    type: 'text/plain',
    encoding: '7bit',
    head: '',
    start: 0,
    bodyStart: 0,
    end: 0,
    lines: 0,
    children: [],
  };
  readonly #open = new Map<Part | undefined, Outline>();
  #offset = 0;
  #lines = 0;
  #leastJson = 0;

  /** The outline, if its JSON is no longer than this. A large one is never written out to be measured. */
  ifWithin(length: number): Outline | undefined {
    return this.#leastJson <= length && JSON.stringify(this.root).length <= length ? this.root : undefined;
  }

  see({ kind, part, bytes }: Piece): void {
    const start = this.#offset;
    this.#offset += bytes.length;
    this.#lines += countLines(bytes);
    const outline = this.#open.get(part);
    if (kind === 'end' && outline) {
      Object.assign(outline, { type: part.type, end: this.#offset, lines: this.#lines - outline.lines });
      this.#open.delete(part);
    }
    if (kind !== 'head') return;
    const kept = ownFields(part.fields).filter(
      ({ name }) => name === '' || name.startsWith('content-') || (part.isMessage && ENVELOPE.test(name)),
    );
    const head = serializeFields(kept).toString('latin1');
    const { type, encoding } = part;
    const fresh = { type, encoding, head, start, bodyStart: this.#offset, end: 0, lines: this.#lines, children: [] };
    this.#leastJson += head.length + type.length;
    this.#open.set(part, fresh);
    if (part.parent) this.#open.get(part.parent)?.children.push(fresh);
    else this.root = fresh;
  }
}
