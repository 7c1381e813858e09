import * as z from 'zod';
import {
  findLetter,
  type Held,
  inFolderSchema,
  letterFilterSchema,
  letterSummarySchema,
  listLetters,
  summaryOfLetter,
} from '../../admin/letter-lists.js';
import { htmlOf, letterSchema, readAttachment, readLetter } from '../../admin/letters.js';
import { boxSchema, listBoxes } from '../../admin/mailboxes.js';
import { pageSchema, pagingSchema } from '../../admin/paging.js';
import { label } from '../../config/values.js';
import { withFlag } from '../../mailbox/changes.js';
import { markEntries, removeEntries } from '../../mailbox/editing.js';
import { OCTETS, sendBlob, sendBuffer, sendPicture, sendUntrustedHtml } from '../files.js';
import type { Call } from '../operation.js';
import { operation } from '../operation.js';

const heldBy = ({ runtime, params, query }: Call<{ folder?: string | undefined }, unknown>): Promise<Held> =>
  findLetter(runtime, params.name, params.uid, query.folder);

export const MAILBOX_OPERATIONS = [
  operation({
    route: 'GET /mailboxes',
    summary: 'The mailboxes, by name',
    query: pagingSchema,
    answer: pageSchema(boxSchema),
    run: ({ runtime, query, caller }) => listBoxes(runtime, query, caller),
  }),
  operation({
    route: 'GET /mailboxes/{name}/messages',
    summary: "A mailbox's mail, newest first",
    query: z.strictObject({ ...pagingSchema.shape, ...letterFilterSchema.shape, ...inFolderSchema.shape }),
    answer: pageSchema(letterSummarySchema),
    run: ({ runtime, params, query }) => listLetters(runtime, params.name, query),
  }),
  operation({
    route: 'GET /mailboxes/{name}/messages/{uid}',
    summary: 'Read a message; it stays unread',
    query: inFolderSchema,
    answer: letterSchema,
    run: async (call) => readLetter(call.runtime, await heldBy(call)),
  }),
  operation({
    route: 'PATCH /mailboxes/{name}/messages/{uid}',
    summary: 'Mark a message, or replace its labels',
    query: inFolderSchema,
    body: z.strictObject({
      read: z.boolean().optional(),
      starred: z.boolean().optional(),
      labels: z.array(label).max(50).optional(),
    }),
    answer: letterSummarySchema.pick({ uid: true, read: true, starred: true, labels: true }),
    async run(call) {
      const [held, { body }] = [await heldBy(call), call];
      await markEntries(held.folder, [held.entry], ({ flags, labels }) =>
        withFlag(withFlag({ flags, labels: body.labels ?? labels }, '\\Seen', body.read), '\\Flagged', body.starred),
      );
      const { uid, read, starred, labels } = summaryOfLetter(held);
      return { uid, read, starred, labels };
    },
  }),
  operation({
    route: 'DELETE /mailboxes/{name}/messages/{uid}',
    summary: 'Delete a message',
    query: inFolderSchema,
    async run(call) {
      const { folder, entry } = await heldBy(call);
      await removeEntries(call.runtime.mailboxes, folder, [entry]);
    },
  }),
  operation({
    route: 'GET /mailboxes/{name}/messages/{uid}/raw',
    summary: 'A message as it was delivered',
    query: inFolderSchema,
    answer: OCTETS,
    async run(call) {
      const { blob, size, id } = (await heldBy(call)).letter;
      return sendBlob(call, blob, size, `${id}.eml`);
    },
  }),
  operation({
    route: 'GET /mailboxes/{name}/messages/{uid}/html',
    summary: "A message's HTML, in a sandbox",
    query: z.strictObject({
      ...inFolderSchema.shape,
      images: z.stringbool().default(false).describe('Lets it load remote images.'),
    }),
    answer: 'text/html',
    run: async (call) => sendUntrustedHtml(await htmlOf(call.runtime, (await heldBy(call)).letter), call.query.images),
  }),
  operation({
    route: 'GET /mailboxes/{name}/messages/{uid}/attachments/{index}',
    summary: 'Download an attachment; the first is 0',
    query: inFolderSchema.extend({
      preview: z.stringbool().default(false).describe('Sends a picture to be shown, and not saved.'),
    }),
    answer: OCTETS,
    async run(call) {
      const { name, type, content } = await readAttachment(
        call.runtime,
        (await heldBy(call)).letter,
        Number(call.params.index),
      );
      return (call.query.preview && sendPicture(content, type)) || sendBuffer(call, content, name);
    },
  }),
];
