// Finds and lists the mail in folders.

import * as z from 'zod';
import type { Rights } from '../access/rights.js';
import { type Entry, has } from '../mailbox/changes.js';
import { type Folder, positionOf } from '../mailbox/folder.js';
import { type KnownLetter, lettersOf, searchFolder } from '../mailbox/lookup.js';
import { searchable } from '../mailbox/searchable.js';
import type { Runtime } from '../runtime/runtime.js';
import { NotFoundError } from '../util/errors.js';
import { boxesFor, findBox } from './mailboxes.js';
import { iso, type Page, type Paging } from './paging.js';

export const letterSummarySchema = z.object({
  uid: z.number().describe('Ascends within the folder, and is never given again.'),
  id: z.string(),
  from: z.string().describe('The envelope sender.'),
  author: z.string().describe('The From field.'),
  authorAddress: z.string().optional().describe('The address in it, if it has just one.'),
  to: z.array(z.string()),
  subject: z.string(),
  size: z.number(),
  receivedAt: z.string(),
  read: z.boolean(),
  starred: z.boolean(),
  answered: z.boolean(),
  labels: z.array(z.string()),
  snippet: z.string(),
  hasAttachments: z.boolean(),
});
export type LetterSummary = z.infer<typeof letterSummarySchema>;

export const locatedSchema = letterSummarySchema.extend({ mailbox: z.string(), folder: z.string() });
export type Located = z.infer<typeof locatedSchema>;

export const inFolderSchema = z.object({
  folder: z.string().min(1).max(1000).optional().describe('By default, INBOX.'),
});

export const letterFilterSchema = z.object({
  unread: z.stringbool().optional(),
  starred: z.stringbool().optional(),
  label: z.string().optional(),
  search: z
    .string()
    .max(200)
    .optional()
    .describe('Words that must all be in the text, the subject, the addresses or a file name. Quotes make a phrase.'),
});
type LetterFilter = z.output<typeof letterFilterSchema>;

export interface Held {
  folder: Folder;
  entry: Entry;
  letter: KnownLetter;
}

export function summaryOfLetter({ entry, letter }: Held): LetterSummary {
  const { id, from, author, to, subject, size, details } = letter;
  const [read, starred, answered] = [has(entry, '\\Seen'), has(entry, '\\Flagged'), has(entry, '\\Answered')];
  const marks = { read, starred, answered, labels: entry.labels };
  const glimpse = {
    authorAddress: details.authorAddress,
    snippet: details.snippet,
    hasAttachments: details.attachments > 0,
  };
  return { uid: entry.uid, id, from, author, to, subject, size, receivedAt: iso(entry.at), ...marks, ...glimpse };
}

async function heldIn({ mailboxes }: Runtime, folder: Folder, entries: Entry[]): Promise<Held[]> {
  const letters = await lettersOf(mailboxes, folder, entries);
  return entries.flatMap((entry, index) => (letters[index] ? { folder, entry, letter: letters[index] } : []));
}

/** Up to `most` entries that fit, the last first. */
async function newest(
  { mailboxes }: Runtime,
  folder: Folder,
  entries: Entry[],
  filter: LetterFilter,
  most: number,
): Promise<Entry[]> {
  const { unread, starred, label, search = '' } = filter;
  const words = (search.match(/"[^"]+"|[^\s"]+/g) ?? []).slice(0, 10).map((word) => word.replaceAll('"', ''));
  const tests = [];
  for (const word of words) tests.push(await searchFolder(mailboxes, folder, word, ['about', 'body']));
  const found: Entry[] = [];
  for (let at = entries.length - 1; at >= 0 && found.length < most; at--) {
    const entry = entries[at] as Entry;
    let fits = has(entry, '\\Seen') !== unread && (starred ?? has(entry, '\\Flagged')) === has(entry, '\\Flagged');
    fits &&= label === undefined || entry.labels.includes(label);
    for (const test of tests) {
      const answer: boolean | Promise<boolean> = fits && test(entry);
      fits = typeof answer === 'boolean' ? answer : await answer;
    }
    if (fits) found.push(entry);
  }
  return found;
}

const cursorSchema = z.object({
  cursor: z.coerce
    .number()
    .int()
    .min(1)
    .max(10 ** 15)
    .optional(),
});

export async function listLetters(
  runtime: Runtime,
  box: string,
  { limit, cursor, folder: name, ...filter }: Paging & LetterFilter & z.output<typeof inFolderSchema>,
): Promise<Page<LetterSummary>> {
  const below = cursorSchema.parse({ cursor }).cursor ?? Number.POSITIVE_INFINITY;
  const folder = await runtime.mailboxes.openNamed(await findBox(runtime, box), name);
  const found = await newest(
    runtime,
    folder,
    folder.entries.slice(0, positionOf(folder.entries, below)),
    filter,
    limit + 1,
  );
  const items = (await heldIn(runtime, folder, found.slice(0, limit))).map(summaryOfLetter);
  const beyond = found[limit];
  return beyond ? { items, next: String(beyond.uid + 1) } : { items };
}

/** The INBOX of every box that the caller may see, as one. Mail of the same millisecond stays on one page. */
export async function listAllInboxes(
  runtime: Runtime,
  caller: Rights,
  { limit, cursor, ...filter }: Paging & LetterFilter,
): Promise<Page<Located>> {
  const before = cursorSchema.parse({ cursor }).cursor ?? Number.POSITIVE_INFINITY;
  const all: { folder: Folder; entry: Entry }[] = [];
  for await (const box of boxesFor(runtime, caller)) {
    const folder = await runtime.mailboxes.openNamed(box);
    const byTime = folder.entries.filter(({ at }) => at < before).sort((a, b) => a.at - b.at);
    for (const entry of await newest(runtime, folder, byTime, filter, 2 * limit)) all.push({ folder, entry });
  }
  all.sort((a, b) => b.entry.at - a.entry.at);
  const last = all[limit - 1]?.entry.at ?? Number.NEGATIVE_INFINITY;
  const page = all.filter(({ entry }) => entry.at >= last);
  const held = await Promise.all(page.map(({ folder, entry }) => heldIn(runtime, folder, [entry])));
  const items = held.flat().map((each) => ({ ...summaryOfLetter(each), mailbox: each.folder.box, folder: 'INBOX' }));
  return page.length < all.length ? { items, next: String(last) } : { items };
}

export async function findLetter(runtime: Runtime, box: string, uid: string, name?: string): Promise<Held> {
  const folder = await runtime.mailboxes.openNamed(await findBox(runtime, box), name);
  const entry = /^\d{1,12}$/.test(uid) ? folder.get(Number(uid)) : undefined;
  const [held] = entry ? await heldIn(runtime, folder, [entry]) : [];
  if (!held) throw new NotFoundError(`There is no message ${uid} in ${box}`);
  return held;
}

const MAX_THREAD = 100;

export async function listThread(runtime: Runtime, { folder: { box }, letter }: Held): Promise<Located[]> {
  const { thread } = letter.details;
  const found = thread ? await runtime.backend.search.find(box, searchable(thread), ['head']) : new Set();
  const all: Located[] = [];
  for (const info of found.size > 1 ? (await runtime.mailboxes.folders.read(box)).folders : []) {
    if (/^(Trash|Junk|Drafts)$/.test(info.use ?? '')) continue;
    const folder = await runtime.mailboxes.open(box, info);
    const entries = folder.entries.filter(({ ref }) => found.has(String(ref))).slice(-MAX_THREAD);
    for (const held of await heldIn(runtime, folder, entries))
      all.push({ ...summaryOfLetter(held), mailbox: box, folder: info.name });
  }
  return all.sort((a, b) => a.receivedAt.localeCompare(b.receivedAt)).slice(-MAX_THREAD);
}
