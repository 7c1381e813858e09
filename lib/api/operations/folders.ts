// A box's folders, and what is done to several messages at once.

import * as z from 'zod';
import {
  findLetter,
  inFolderSchema,
  letterFilterSchema,
  listAllInboxes,
  listThread,
  locatedSchema,
} from '../../admin/letter-lists.js';
import { findBox, folderSchema, listFolders } from '../../admin/mailboxes.js';
import { pageSchema, pagingSchema } from '../../admin/paging.js';
import { withFlag } from '../../mailbox/changes.js';
import { markEntries, moveEntries, removeEntries } from '../../mailbox/editing.js';
import { operation } from '../operation.js';

const folder = z.string().min(1).max(1000);

const changeSchema = inFolderSchema
  .extend({
    uids: z.array(z.number().int()).min(1).max(1000),
    read: z.boolean().optional(),
    starred: z.boolean().optional(),
    answered: z.boolean().optional(),
    moveTo: folder.optional(),
    delete: z.boolean().optional().describe('For good. To be able to undo it, move the mail to Trash instead.'),
  })
  .strict()
  .refine((change) => !(change.moveTo && change.delete), 'Give moveTo or delete, but not both');

export const FOLDER_OPERATIONS = [
  operation({
    route: 'GET /inboxes',
    summary: 'The INBOX of every mailbox as one list, newest first',
    query: z.strictObject({ ...pagingSchema.shape, ...letterFilterSchema.shape }),
    answer: pageSchema(locatedSchema),
    run: ({ runtime, caller, query }) => listAllInboxes(runtime, caller, query),
  }),
  operation({
    route: 'GET /mailboxes/{name}/folders',
    summary: "A mailbox's folders, with their counts",
    answer: z.array(folderSchema),
    run: async ({ runtime, params }) => listFolders(runtime, await findBox(runtime, params.name)),
  }),
  operation({
    route: 'POST /mailboxes/{name}/folders',
    summary: 'Create a folder; or with `renaming`, give an existing one this name',
    body: z.strictObject({ name: folder, renaming: folder.optional() }),
    async run({ runtime, params, body: { name, renaming } }) {
      const [box, { folders }] = [await findBox(runtime, params.name), runtime.mailboxes];
      await (renaming ? folders.rename(box, renaming, name) : folders.create(box, name));
    },
  }),
  operation({
    route: 'DELETE /mailboxes/{name}/folders',
    summary: 'Delete a folder and its mail',
    query: z.strictObject({ folder }),
    run: async ({ runtime, params, query }) =>
      runtime.mailboxes.deleteFolder(await findBox(runtime, params.name), query.folder),
  }),
  operation({
    route: 'POST /mailboxes/{name}/changes',
    summary: 'Mark, move or delete several messages',
    body: changeSchema,
    answer: z.object({
      uids: z.array(z.number()).describe('Of the messages that were found; after a move, their new ones.'),
    }),
    async run({ runtime, params, body }) {
      const [box, { mailboxes }] = [await findBox(runtime, params.name), runtime];
      const from = await mailboxes.openNamed(box, body.folder);
      const to = body.moveTo && (await mailboxes.openNamed(box, body.moveTo));
      const entries = [...new Set(body.uids)].sort((a, b) => a - b).flatMap((uid) => from.get(uid) ?? []);
      await markEntries(from, entries, (entry) =>
        withFlag(
          withFlag(withFlag(entry, '\\Seen', body.read), '\\Flagged', body.starred),
          '\\Answered',
          body.answered,
        ),
      );
      if (body.delete) await removeEntries(mailboxes, from, entries);
      return {
        uids: to && to !== from ? await moveEntries(mailboxes, from, entries, to) : entries.map(({ uid }) => uid),
      };
    },
  }),
  operation({
    route: 'GET /mailboxes/{name}/messages/{uid}/thread',
    summary: "A message's conversation, oldest first",
    query: inFolderSchema,
    answer: z.array(locatedSchema),
    run: async ({ runtime, params, query }) =>
      listThread(runtime, await findLetter(runtime, params.name, params.uid, query.folder)),
  }),
];
