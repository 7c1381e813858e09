// A frame or a download cannot carry a header. A ticket stands for its maker at one thing, for a few minutes.

import { randomBytes } from 'node:crypto';
import { unescape as unescaped } from 'node:querystring';
import * as z from 'zod';
import { credentialSchema } from '../access/credentials.js';
import { type Rights, rightsOf } from '../access/rights.js';
import type { Key } from '../backend/backend.js';
import { canonicalAddress } from '../mail/address.js';
import { canonicalFolder, INBOX } from '../mailbox/folder-list.js';
import type { Runtime } from '../runtime/runtime.js';
import { sha256 } from '../util/hash.js';
import { orUnauthorized } from './authenticate.js';
import { Problem } from './problem.js';

const TICKET_MS = 5 * 60_000;

const ticketSchema = z.object({ credential: credentialSchema, folder: z.string() });

const ticketKey = (ticket: string, { pathname }: URL): Key => ({
  partition: `ticket#${sha256(`link ${ticket} ${pathname}`)}`,
  sort: '-',
});

/** A UID means something only in one folder of one account, and the names of both can pass to others. */
async function folderAt({ mailboxes }: Runtime, url: URL, name = INBOX): Promise<string> {
  const [kind, written] = url.pathname
    .split('/')
    .slice(3)
    .map((segment) => unescaped(segment));
  const account = kind === 'mailboxes' && written && (await mailboxes.accounts.find(canonicalAddress(written)));
  if (!account) return '';
  const wanted = canonicalFolder(name);
  const folder = (await mailboxes.folders.read(account.name)).folders.find((each) => each.name === wanted);
  return folder ? `${account.id} ${folder.id}` : '';
}

/** Gives the link: the path, with its query and the ticket. */
export async function issueTicket(runtime: Runtime, { credential }: Rights, path: string): Promise<string> {
  const url = new URL(path, 'http://localhost');
  const ticket = randomBytes(24).toString('hex');
  const data = { credential, folder: await folderAt(runtime, url, url.searchParams.get('folder') ?? undefined) };
  await runtime.backend.table.put({ ...ticketKey(ticket, url), data, expiresAt: runtime.now() + TICKET_MS });
  url.searchParams.set('ticket', ticket);
  return url.pathname + url.search;
}

/** `folder` is the one that the operation is about to open. */
export async function rightsOfTicket(
  runtime: Runtime,
  ticket: string,
  url: URL,
  folder: string | undefined,
): Promise<Rights> {
  const item = await runtime.backend.table.get(ticketKey(ticket, url));
  const stored = item && ticketSchema.parse(item.data);
  const caller = orUnauthorized(stored && (await rightsOf(runtime, stored.credential)), 'The link has expired');
  if (stored?.folder !== (await folderAt(runtime, url, folder)))
    throw new Problem(401, 'The link was made for something else');
  return caller;
}
