// Letters: a message's content in a box, and what is known of it. Folders only point at them.

import * as z from 'zod';
import type { Backend, Item, Key } from '../backend/backend.js';
import type { Bytes } from '../util/bytes.js';
import { sha256 } from '../util/hash.js';
import { idFloor } from '../util/id.js';
import type { Ref } from './changes.js';
import { outlineSchema } from './outline.js';

/** A blob's name begins with the time when it may go, so the sweep needs no other record. */
export const MAILBOX_FOLDERS = { expiring: 'mailbox', kept: 'mailbox-kept' };

const detailsSchema = z.object({
  indexed: z.enum(['whole', 'start']),
  /** Apart from `author`, whose display name may be made to look like an address. */
  authorAddress: z.string().optional(),
  snippet: z.string(),
  attachments: z.number(),
  /** The first Message-ID of its conversation. */
  thread: z.string().optional(),
  /** A very large one is made again when it is needed. */
  outline: outlineSchema.optional(),
});
export type Details = z.infer<typeof detailsSchema>;

export const letterSchema = z.object({
  v: z.literal(1),
  /** Its arrival number, or 0 if it did not arrive in INBOX. */
  uid: z.number(),
  id: z.string(),
  from: z.string(),
  author: z.string(),
  to: z.array(z.string()),
  subject: z.string(),
  size: z.number(),
  at: z.number(),
  expiresAt: z.number().optional(),
  /** As it arrived. From then on, its marks are in its folder's log. */
  read: z.boolean(),
  labels: z.array(z.string()),
  flagged: z.boolean().optional(),
  blob: z.string(),
  charsets: z.array(z.string()).optional(),
  /** Mail that version 0.1 stored has none until it is first needed, and its size is not exact. */
  details: detailsSchema.optional(),
  /** The places that point at it. It is deleted with the last. */
  holds: z.array(z.string()).default(['']),
});
export type Letter = z.output<typeof letterSchema>;

export const letterKey = (box: string, ref: Ref): Key =>
  typeof ref === 'number'
    ? { partition: `box#${box}`, sort: String(ref).padStart(12, '0') }
    : { partition: `mailbox#letter#${box}`, sort: ref };

export function blobFor(box: string, copy: string, expiresAt: number | undefined): string {
  const name = `${copy}-${sha256(box).slice(0, 16)}`;
  return expiresAt ? `${MAILBOX_FOLDERS.expiring}/${idFloor(expiresAt)}-${name}` : `${MAILBOX_FOLDERS.kept}/${name}`;
}

export class Letters {
  readonly #backend: Backend;

  constructor(backend: Backend) {
    this.#backend = backend;
  }

  async get(box: string, ref: Ref): Promise<Letter | undefined> {
    const item = await this.#backend.table.get(letterKey(box, ref));
    return item && letterSchema.parse(item.data);
  }

  /** The bytes from `start` up to `end`. Throws MissingBlobError. */
  open({ blob }: Letter, range?: { start: number; end: number }): Bytes {
    return this.#backend.blobs.get(blob, range);
  }

  /** False if there was one already. */
  async put(box: string, ref: Ref, letter: Letter): Promise<boolean> {
    return (
      (await this.#backend.table.put({ ...letterKey(box, ref), data: letter, expiresAt: letter.expiresAt }, null)) !==
      undefined
    );
  }

  /** Gives nothing if the letter has gone, or is going. */
  async update(box: string, ref: Ref, alter: (letter: Letter) => Partial<Letter>): Promise<Letter | undefined> {
    const { table } = this.#backend;
    const key = letterKey(box, ref);
    for (let item: Item | undefined = await table.get(key); item; item = await table.get(key)) {
      const letter = letterSchema.parse(item.data);
      if (letter.holds.length === 0) return undefined;
      const data = { ...letter, ...alter(letter) };
      if (await table.put({ ...key, data, expiresAt: data.expiresAt }, item.revision)) return data;
    }
  }

  /** Call it only once the place is out of its folder: a crash may then waste room, and never loses mail. */
  async release(box: string, ref: Ref, hold = ''): Promise<void> {
    const { table, blobs, search } = this.#backend;
    const letter = await this.update(box, ref, ({ holds }) => ({ holds: holds.filter((other) => other !== hold) }));
    if (letter?.holds.length !== 0) return;
    await Promise.all([
      blobs.delete([letter.blob]),
      search.delete(box, String(ref)),
      table.delete(letterKey(box, ref)),
    ]);
  }
}
