// Accounts. Each mailbox is one: it exists for as long as its item does, and all access to it is judged by that item.

import { randomBytes } from 'node:crypto';
import * as z from 'zod';
import type { Key, Table } from '../backend/backend.js';
import { scan } from '../backend/table-scan.js';
import { removeUnchanged, updateItem } from '../backend/table-update.js';
import { ConflictError, NotFoundError } from '../util/errors.js';
import { sha256 } from '../util/hash.js';
import { TtlCache } from '../util/ttl-cache.js';

/** Half of the ten seconds within which access ends, since an open connection asks only now and then. */
export const ACCESS_CACHE_MS = 5000;
/** DynamoDB's limit for a sort key. Punycode can make a name longer than the 254 bytes of an address. */
const MAX_NAME_BYTES = 1024;

/** OpenID Connect Core 1.0 §5.7: only these two together name a person for good. */
export const subjectSchema = z.object({ issuer: z.string(), subject: z.string() });
export type Subject = z.infer<typeof subjectSchema>;

const storedSchema = z.object({
  v: z.literal(1).default(1),
  id: z.string().optional(),
  /** Rises whenever the name passes to someone else. A key is good only for the generation that it was made in. */
  generation: z.number().optional(),
  /** The generation that followed the last person's. Emptying a mail catcher leaves it as it is. */
  handedOn: z.number().optional(),
  createdAt: z.number().default(0),
  /** In bytes. */
  quota: z.number().optional(),
  rate: z.record(z.string(), z.number().optional()).optional(),
  disabled: z.boolean().optional(),
  binding: subjectSchema.optional(),
  /** It has been someone's, though it is bound to nobody now. */
  wasUnbound: z.boolean().optional(),
  /** Its deletion has begun, so it counts as absent. */
  deleting: z.boolean().optional(),
});
export type Account = z.output<typeof storedSchema> & { name: string; id: string };
export type AccountSettings = Pick<Account, 'quota' | 'rate' | 'disabled' | 'binding'>;

/** What is kept of a name once its account is deleted. A mailbox that was nobody's, as in a mail catcher, leaves no time. */
const tombstoneSchema = z.object({
  generation: z.number(),
  handedOn: z.number().optional(),
  deletedAt: z.number().optional(),
});

/** A name's account, if it has one. `generation` is that account's, or else that of the next one to be made. */
export interface NameState {
  account: Account | undefined;
  generation: number;
  /** A key from an earlier generation than this may no longer send as the address. */
  handedOn: number;
}

/** Whose a mailbox is. In a mail catcher it may be nobody's, or only that of a key that was made to read it. */
export type Holder = 'person' | 'key' | 'nobody';

const accountKey = (name: string): Key => ({ partition: 'box', sort: name });
const tombstoneKey = (name: string): Key => ({ partition: 'box-deleted', sort: name });
export const isName = (name: string): boolean => name !== '' && Buffer.byteLength(name) <= MAX_NAME_BYTES;

/** An earlier release stored no id. Every process derives the same one, so that none needs the right to write it. */
function toAccount(name: string, data: unknown): Account {
  const stored = storedSchema.parse(data);
  return { ...stored, name, id: stored.id ?? sha256(`${stored.createdAt} ${name}`).slice(0, 24) };
}

export const noSuchMailbox = (name: string): NotFoundError =>
  new NotFoundError(`There is no mailbox ${name.slice(0, 254)}`);

export const isBoundTo = ({ binding }: Account, { issuer, subject }: Subject): boolean =>
  binding?.issuer === issuer && binding.subject === subject;

export class Accounts {
  readonly #table: Table;
  readonly #now: () => number;
  readonly #recent: TtlCache<NameState>;

  constructor(table: Table, now: () => number) {
    this.#table = table;
    this.#now = now;
    this.#recent = new TtlCache(ACCESS_CACHE_MS, now);
  }

  async find(name: string): Promise<Account | undefined> {
    const account = await this.findStored(name);
    return account?.deleting ? undefined : account;
  }

  /** Throws NotFoundError. */
  async get(name: string): Promise<Account> {
    const account = await this.find(name);
    if (!account) throw noSuchMailbox(name);
    return account;
  }

  /** False once its deletion has begun, whether or not the name has a successor. */
  async stillExists({ name, id }: Pick<Account, 'name' | 'id'>): Promise<boolean> {
    return (await this.find(name))?.id === id;
  }

  /** Also gives an account whose deletion has begun. */
  async findStored(name: string): Promise<Account | undefined> {
    const item = isName(name) ? await this.#table.get(accountKey(name)) : undefined;
    return item && toAccount(name, item.data);
  }

  /** With `cached`, the answer may be five seconds old. */
  async stateOf(name: string, cached = false): Promise<NameState> {
    const recent = cached && this.#recent.get(name);
    if (recent) return recent;
    const account = await this.findStored(name);
    const { generation, handedOn } = await this.#generationsOf(name, account);
    return this.#recent.set(
      name,
      account?.deleting
        ? { account: undefined, generation: generation + 1, handedOn }
        : { account, generation, handedOn },
    );
  }

  /** Whether what dates from this time belongs to someone whose account of this name has been deleted. */
  async wasDeletedSince(name: string, time: number): Promise<boolean> {
    const tombstone = await this.#tombstone(name);
    return tombstone?.deletedAt !== undefined && time <= tombstone.deletedAt;
  }

  /** By name, with those whose deletion has begun. */
  async *list(after?: string): AsyncGenerator<Account> {
    for await (const { sort, data } of scan(this.#table, { partition: 'box', from: after }))
      if (sort !== after) yield toAccount(sort, data);
  }

  /** Gives the account of this name, and makes it if there is none. */
  async ensureExists(name: string): Promise<Account> {
    if (!isName(name)) throw new ConflictError(`A mailbox's name has 1 to ${MAX_NAME_BYTES} bytes`);
    const found = await this.findStored(name);
    if (found?.deleting)
      throw new ConflictError(`The mailbox ${name} is being deleted; delete it again to finish that`);
    if (found) return found;
    const data = {
      v: 1,
      id: randomBytes(12).toString('hex'),
      ...(await this.#generationsOf(name)),
      createdAt: this.#now(),
    };
    this.#recent.delete(name);
    return (await this.#table.put({ ...accountKey(name), data }, null)) ? toAccount(name, data) : this.get(name);
  }

  /** `change` sees the account as it stands at the moment of writing. */
  update(name: string, change: (account: Account) => AccountSettings): Promise<Account> {
    return this.#write(name, (account) => {
      if (account.deleting) throw noSuchMailbox(name);
      return change(account);
    });
  }

  /** The keys that name it lose it with the same write. */
  unbind(name: string): Promise<Account> {
    return this.#write(name, ({ deleting, generation = 0 }) => {
      if (deleting) throw noSuchMailbox(name);
      return { binding: undefined, wasUnbound: true, generation: generation + 1, handedOn: generation + 1 };
    });
  }

  /** This one write ends all access, whatever becomes of the rest of the deletion. */
  async beginDeletion(name: string, holder: Holder): Promise<Account> {
    const account = await this.#write(name, ({ generation = 0, handedOn }) => ({
      deleting: true,
      handedOn: holder === 'person' ? generation + 1 : handedOn,
    }));
    const deletedAt = holder === 'nobody' ? (await this.#tombstone(name))?.deletedAt : this.#now();
    const data = { generation: (account.generation ?? 0) + 1, handedOn: account.handedOn, deletedAt };
    await this.#table.put({ ...tombstoneKey(name), data });
    return account;
  }

  /** For an alias that has gone with its last mailbox: mail that is waiting for it was that person's. */
  async recordDeletion(name: string): Promise<void> {
    const data = { ...(await this.#generationsOf(name)), deletedAt: this.#now() };
    await this.#table.put({ ...tombstoneKey(name), data });
  }

  async finishDeletion({ name, id }: Account): Promise<void> {
    const item = await this.#table.get(accountKey(name));
    if (item && toAccount(name, item.data).id === id)
      await removeUnchanged(this.#table, accountKey(name), item.revision, this.#now());
  }

  async #write(name: string, change: (account: Account) => Partial<Account>): Promise<Account> {
    if (!isName(name)) throw noSuchMailbox(name);
    const data = await updateItem(this.#table, accountKey(name), async (stored) => {
      if (stored === undefined) throw noSuchMailbox(name);
      const found = toAccount(name, stored);
      const account = { ...found, ...(await this.#generationsOf(name, found)) };
      return storedSchema.parse({ ...account, ...change(account) });
    });
    this.#recent.delete(name);
    return toAccount(name, data);
  }

  /** An account that an earlier release wrote has none of its own. */
  async #generationsOf(name: string, account?: Account): Promise<Omit<NameState, 'account'>> {
    const { generation = 0, handedOn = 0 } =
      (account?.generation === undefined ? await this.#tombstone(name) : account) ?? {};
    return { generation, handedOn };
  }

  async #tombstone(name: string): Promise<z.infer<typeof tombstoneSchema> | undefined> {
    const item = isName(name) ? await this.#table.get(tombstoneKey(name)) : undefined;
    return item && tombstoneSchema.parse(item.data);
  }
}
