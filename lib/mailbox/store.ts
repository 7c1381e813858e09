// The mailboxes: each has folders, which point at letters. Boxes go by canonical name: an address, or the name in a
// destination's `box`.

import type { Backend } from '../backend/backend.js';
import { scan } from '../backend/table-scan.js';
import { ConflictError } from '../util/errors.js';
import { idFloor } from '../util/id.js';
import { type Account, Accounts, noSuchMailbox } from './accounts.js';
import { takeInArrivals } from './arrivals.js';
import { removeEntries } from './editing.js';
import { Folder } from './folder.js';
import {
  type FolderInfo,
  FolderLists,
  FolderNameError,
  findFolder,
  firstFolders,
  INBOX,
  isInside,
} from './folder-list.js';
import { Letters, MAILBOX_FOLDERS } from './letters.js';
import { settingKey } from './settings.js';

/** Folders that nobody has open stay in memory while they have no more entries than this together. */
const MAX_IDLE_ENTRIES = 250_000;
const MAX_IDLE_FOLDERS = 300;

export class OverQuotaError extends Error {}

export class Mailboxes {
  readonly backend: Backend;
  readonly now: () => number;
  readonly accounts: Accounts;
  readonly folders: FolderLists;
  readonly letters: Letters;
  /** Each folder is in memory once, for as long as anyone uses it. */
  readonly #known = new Map<string, WeakRef<Folder> | Promise<Folder>>();
  readonly #onChange: ((box: string, uids: number[]) => void) | undefined;
  readonly #lately = new Set<Folder>();
  readonly #forget = new FinalizationRegistry<string>((key) => {
    const known = this.#known.get(key);
    if (known instanceof WeakRef && !known.deref()) this.#known.delete(key);
  });

  /** `onChange` hears when this process marks or removes mail. */
  constructor(backend: Backend, now: () => number, onChange?: (box: string, uids: number[]) => void) {
    this.#onChange = onChange;
    this.backend = backend;
    this.now = now;
    this.accounts = new Accounts(backend.table, now);
    this.folders = new FolderLists(backend.table, now);
    this.letters = new Letters(backend);
  }

  /**
   * Adds a message of this size to a folder by `write`, which gives its UID. Throws OverQuotaError unless there is room.
   * A deletion marks the account and then empties it, and this writes and then looks: one of them sees the other.
   */
  async addMessage(account: Account, folderId: string, size: number, write: () => Promise<number>): Promise<number> {
    await this.checkQuota(account, size);
    const uid = await write();
    if (await this.accounts.stillExists(account)) return uid;
    const folder = await this.open(account.name, { id: folderId });
    await removeEntries(this, folder, [folder.get(uid) ?? []].flat());
    throw noSuchMailbox(account.name);
  }

  /** Writes and then looks, as `addMessage` does, so that a successor inherits no filter. */
  async saveSetting({ name, id }: Account, setting: string, data: unknown): Promise<void> {
    await this.backend.table.put({ ...settingKey(name, setting), data });
    if (await this.accounts.stillExists({ name, id })) return;
    await this.backend.table.delete(settingKey(name, setting));
    throw noSuchMailbox(name);
  }

  /** Throws OverQuotaError unless there is room for so many more bytes. */
  async checkQuota({ name, quota }: Account, bytes: number): Promise<void> {
    if (quota === undefined) return;
    let used = bytes;
    for (const info of (await this.folders.read(name)).folders)
      for (const { size } of (await this.open(name, info)).entries) used += size;
    if (used > quota) throw new OverQuotaError(`The mailbox ${name} is full: its quota is ${quota} bytes`);
  }

  /** The folder as it stands now, without the mail whose retention is over. */
  async open(box: string, { id }: Pick<FolderInfo, 'id'>): Promise<Folder> {
    const folder = await this.#load(box, id);
    await (id === 'inbox' ? takeInArrivals(this.backend.table, folder, this.now) : folder.refresh());
    const now = this.now();
    await removeEntries(
      this,
      folder,
      folder.entries.filter(({ expiresAt }) => expiresAt && expiresAt <= now),
    );
    return folder;
  }

  async openNamed(box: string, name = INBOX): Promise<Folder> {
    return this.open(box, findFolder(name === INBOX ? firstFolders() : await this.folders.read(box), name));
  }

  /** For adding mail, which needs only the end of a folder's log. */
  async openEnd(box: string, id: string): Promise<Folder> {
    const known = this.#known.get(`${id} ${box}`);
    return (known instanceof WeakRef && known.deref()) || Folder.openEnd(this.backend, box, id);
  }

  async deleteFolder(box: string, name: string): Promise<void> {
    const list = await this.folders.read(box);
    const info = findFolder(list, name);
    if (info.name === INBOX || info.use) throw new FolderNameError(`${info.name} cannot be deleted`);
    const checkEmpty = ({ folders }: typeof list): void => {
      if (folders.some((each) => isInside(each.name, info.name)))
        throw new ConflictError(`${info.name} has folders inside it`);
    };
    checkEmpty(list);
    const folder = await this.open(box, info);
    await removeEntries(this, folder, folder.entries);
    await this.folders.update(box, (latest) => {
      checkEmpty(latest);
      latest.folders = latest.folders.filter(({ id }) => id !== info.id);
    });
  }

  /** Empties an account whose deletion has begun. The logs stay, so that no UID is given twice if it is made again. */
  async empty({ name, id }: Account): Promise<void> {
    // Someone else may finish the same deletion first, and make a successor.
    const isStillThere = async (): Promise<boolean> => (await this.accounts.findStored(name))?.id === id;
    for (const info of (await this.folders.read(name)).folders) {
      const folder = await this.open(name, info);
      const entries = [...folder.entries];
      if (!(await isStillThere())) return;
      await removeEntries(this, folder, entries);
    }
    if (!(await isStillThere())) return;
    await this.folders.update(name, (list) => Object.assign(list, firstFolders(), { lastValidity: list.lastValidity }));
    for await (const key of scan(this.backend.table, { partition: settingKey(name, '').partition }))
      await this.backend.table.delete(key);
  }

  /** Deletes the content of letters whose retention is over. Gives how many. */
  async purge(signal: AbortSignal): Promise<number> {
    const { blobs } = this.backend;
    let purged = 0;
    while (!signal.aborted) {
      const over = (await blobs.list(MAILBOX_FOLDERS.expiring)).filter(
        (key) => key < `${MAILBOX_FOLDERS.expiring}/${idFloor(this.now())}`,
      );
      if (over.length === 0) break;
      await blobs.delete(over);
      purged += over.length;
    }
    return purged;
  }

  async #load(box: string, id: string): Promise<Folder> {
    const key = `${id} ${box}`;
    const known = this.#known.get(key);
    let folder = await (known instanceof WeakRef ? known.deref() : known);
    if (!folder) {
      const other = this.#known.get(key);
      if (other !== known) return this.#load(box, id);
      const opening = Folder.open(this.backend, box, id);
      this.#known.set(key, opening);
      folder = await opening.finally(() => this.#known.delete(key));
      this.#known.set(key, new WeakRef(folder));
      this.#forget.register(folder, key);
      folder.onWrite = ({ mark, remove }) => {
        const uids = mark?.map(({ uid }) => uid) ?? remove;
        if (uids) this.#onChange?.(box, uids);
      };
    }
    this.#lately.delete(folder);
    let held = [...this.#lately.add(folder)].reduce((sum, { entries }) => sum + entries.length, 0);
    for (const oldest of this.#lately) {
      if (oldest === folder || (held <= MAX_IDLE_ENTRIES && this.#lately.size <= MAX_IDLE_FOLDERS)) break;
      this.#lately.delete(oldest);
      held -= oldest.entries.length;
    }
    return folder;
  }
}
