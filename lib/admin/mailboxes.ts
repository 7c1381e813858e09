// Boxes and their folders, as the API and the CLI show them.

import * as z from 'zod';
import { type Rights, reachesMailbox } from '../access/rights.js';
import { canonicalAddress } from '../mail/address.js';
import type { Account } from '../mailbox/accounts.js';
import { has } from '../mailbox/changes.js';
import type { Folder } from '../mailbox/folder.js';
import type { Runtime } from '../runtime/runtime.js';
import { mapLimited } from '../util/async.js';
import type { Page, Paging } from './paging.js';
import { firstPage, iso } from './paging.js';

export const boxSchema = z.object({
  name: z.string(),
  latestAt: z.string().optional(),
  unread: z.number().optional().describe('In INBOX.'),
});

export const folderSchema = z.object({
  name: z.string().describe('Its levels are joined with `/`.'),
  use: z.string().optional().describe('Sent, Drafts, Trash, Junk or Archive.'),
  messages: z.number(),
  unread: z.number(),
});
export type FolderSummary = z.infer<typeof folderSchema>;

const unreadIn = ({ entries }: Folder): number => entries.filter((entry) => !has(entry, '\\Seen')).length;

export async function* boxesFor({ mailboxes }: Runtime, caller: Rights, cursor?: string): AsyncGenerator<string> {
  for await (const account of mailboxes.accounts.list(cursor))
    if (!account.deleting && reachesMailbox(caller, account)) yield account.name;
}

export async function listBoxes(
  runtime: Runtime,
  { limit, cursor }: Paging,
  caller: Rights,
): Promise<Page<z.infer<typeof boxSchema>>> {
  const { items, next } = await firstPage(boxesFor(runtime, caller, cursor), limit, (name) => name);
  return { items: await mapLimited(items, 25, (name) => describeBox(runtime, name)), next };
}

export async function describeBox({ mailboxes }: Runtime, name: string): Promise<z.infer<typeof boxSchema>> {
  const inbox = await mailboxes.openNamed(name);
  const latest = inbox.entries.at(-1);
  return { name, latestAt: latest && iso(latest.at), unread: unreadIn(inbox) };
}

export const findAccount = ({ mailboxes }: Runtime, written: string): Promise<Account> =>
  mailboxes.accounts.get(canonicalAddress(written));

export const findBox = async (runtime: Runtime, written: string): Promise<string> =>
  (await findAccount(runtime, written)).name;

export async function listFolders({ mailboxes }: Runtime, box: string): Promise<FolderSummary[]> {
  return mapLimited((await mailboxes.folders.read(box)).folders, 10, async (info) => {
    const folder = await mailboxes.open(box, info);
    return { name: info.name, use: info.use, messages: folder.entries.length, unread: unreadIn(folder) };
  });
}
