// The names of a box's folders, and its subscriptions. They are one table item, so that a rename is one write.

import * as z from 'zod';
import type { Key, Table } from '../backend/backend.js';
import { normalize } from '../mail/unicode.js';
import { ConflictError, NotFoundError } from '../util/errors.js';

export const INBOX = 'INBOX';
/** RFC 6154 §2 */
const SPECIAL_USES = ['Sent', 'Drafts', 'Trash', 'Junk', 'Archive'] as const;
const MAX_FOLDERS = 1000;
const MAX_LIST_BYTES = 300_000;
const MAX_NAME = 255;

const infoSchema = z.object({
  id: z.string(),
  name: z.string(),
  /** RFC 9051 §2.3.1.1 */
  validity: z.number(),
  use: z.enum(SPECIAL_USES).optional(),
});
export type FolderInfo = z.infer<typeof infoSchema>;

const listSchema = z.object({
  v: z.literal(1),
  folders: z.array(infoSchema),
  subscribed: z.array(z.string()),
  lastValidity: z.number(),
});
export type FolderList = z.infer<typeof listSchema>;

export class FolderNameError extends Error {}

export function firstFolders(): FolderList {
  const special = SPECIAL_USES.map((use, index) => ({ id: use.toLowerCase(), name: use, validity: index + 2, use }));
  const folders = [{ id: 'inbox', name: INBOX, validity: 1 }, ...special];
  return { v: 1, folders, subscribed: folders.map(({ name }) => name), lastValidity: folders.length };
}

/** RFC 9051 §5.1: only INBOX is the same in any case. A final delimiter is dropped (§6.3.4). */
export const canonicalFolder = (name: string): string =>
  normalize(name, 'NFC')
    .replace(/^inbox(?=\/|$)/i, INBOX)
    .replace(/(?<=.)\/$/, '');

export const isInside = (name: string, parent: string): boolean => name.startsWith(`${parent}/`);

export function findFolder({ folders }: FolderList, name: string): FolderInfo {
  const found = folders.find((each) => each.name === canonicalFolder(name));
  if (!found) throw new NotFoundError(`There is no folder ${name.slice(0, MAX_NAME)}`);
  return found;
}

function checkName(name: string): void {
  if (name.length > MAX_NAME || name.split('/').includes('') || /[\p{Cc}\u2028\u2029\ufffd]/u.test(name))
    throw new FolderNameError(
      `A folder's name has up to ${MAX_NAME} characters, no control character and no empty level`,
    );
}

/** Adds the folder and its missing parents. */
function add(list: FolderList, name: string, now: number): void {
  checkName(name);
  const levels = name.split('/');
  for (const each of levels.map((_, depth) => levels.slice(0, depth + 1).join('/'))) {
    if (list.folders.some((folder) => folder.name === each)) continue;
    list.lastValidity = Math.max(list.lastValidity + 1, Math.floor(now / 1000));
    list.folders.push({ id: list.lastValidity.toString(32), name: each, validity: list.lastValidity });
  }
}

function checkFree(list: FolderList, name: string): void {
  if (list.folders.some((folder) => folder.name === name)) throw new ConflictError(`There is already a folder ${name}`);
}

export class FolderLists {
  readonly #table: Table;
  readonly #now: () => number;

  constructor(table: Table, now: () => number) {
    this.#table = table;
    this.#now = now;
  }

  async read(box: string): Promise<FolderList> {
    const item = await this.#table.get(keyOf(box));
    return item ? listSchema.parse(item.data) : firstFolders();
  }

  async create(box: string, written: string): Promise<FolderInfo> {
    const name = canonicalFolder(written);
    const list = await this.update(box, (latest) => {
      checkFree(latest, name);
      add(latest, name, this.#now());
    });
    return findFolder(list, name);
  }

  /** With the folders inside it. */
  async rename(box: string, written: string, wanted: string): Promise<void> {
    const to = canonicalFolder(wanted);
    await this.update(box, (list) => {
      const { name: from } = findFolder(list, written);
      if (from === INBOX || isInside(to, from)) throw new FolderNameError('That folder cannot be moved there');
      checkFree(list, to);
      const moved = (name: string): string =>
        name === from || isInside(name, from) ? to + name.slice(from.length) : name;
      for (const folder of list.folders) folder.name = moved(folder.name);
      list.subscribed = [...new Set(list.subscribed.map(moved))];
      for (const { name } of list.folders.filter((each) => isInside(each.name, to))) checkName(name);
      add(list, to, this.#now());
    });
  }

  async subscribe(box: string, written: string, on: boolean): Promise<void> {
    const name = canonicalFolder(written);
    checkName(name);
    await this.update(box, (list) => {
      list.subscribed = [...list.subscribed.filter((other) => other !== name), ...(on ? [name] : [])];
    });
  }

  async update(box: string, alter: (list: FolderList) => void): Promise<FolderList> {
    for (let tries = 0; tries < 50; tries++) {
      const item = await this.#table.get(keyOf(box));
      const data = item ? listSchema.parse(item.data) : firstFolders();
      alter(data);
      if (data.folders.length > MAX_FOLDERS || Buffer.byteLength(JSON.stringify(data)) > MAX_LIST_BYTES)
        throw new FolderNameError(`A mailbox has up to ${MAX_FOLDERS} folders`);
      if (await this.#table.put({ ...keyOf(box), data }, item?.revision ?? null)) return data;
    }
    throw new Error(`The folders of ${box} keep changing`);
  }
}

const keyOf = (box: string): Key => ({ partition: `mailbox#folders#${box}`, sort: '-' });
