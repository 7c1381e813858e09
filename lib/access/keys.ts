import { randomBytes } from 'node:crypto';
import * as z from 'zod';
import { scan } from '../backend/table-scan.js';
import { requiresMailbox } from '../config/local-domains.js';
import { named } from '../config/schema.js';
import { grantSchema } from '../config/users.js';
import { withoutTag } from '../mail/address-template.js';
import { addressPattern } from '../mail/wildcard.js';
import { ACCESS_CACHE_MS, isName } from '../mailbox/accounts.js';
import type { Runtime } from '../runtime/runtime.js';
import { mapLimited } from '../util/async.js';
import { ConflictError, NotFoundError } from '../util/errors.js';
import { isSameSecret, sha256 } from '../util/hash.js';
import { memoize } from '../util/memoize.js';
import { TtlCache } from '../util/ttl-cache.js';
import { type KeyOwner, keyOwnerSchema } from './credentials.js';

export const SCOPES = ['smtp', 'api:read', 'api:write', 'api:send', 'imap', 'pop3'] as const;
export type Scope = (typeof SCOPES)[number];

const USED_EVERY_MS = 60_000;
const MAX_PATTERN = 1000;
const KEY = /^pst_([\w.-]{1,64})_[0-9a-f]{48}$/;

const termsSchema = grantSchema.extend({
  name: z.string().regex(/^[A-Za-z0-9][\w.-]{0,63}$/, 'a name has up to 64 letters, digits, ".", "-" and "_"'),
  scopes: z.array(z.enum(SCOPES)).min(1),
  mailboxes: z
    .array(z.string().min(1))
    .min(1)
    .optional()
    .describe('Limits the key to these mailboxes; `*` is a wildcard.'),
  expiresAt: z.iso.datetime({ offset: true }).optional(),
});
/** Stored keys are not held to the bound, since an earlier release had none. */
export const newKeySchema = termsSchema.superRefine((key, context) => {
  for (const field of ['senders', 'mailboxes'] as const)
    if (key[field]?.some(({ length }) => length > MAX_PATTERN))
      context.addIssue({ code: 'custom', path: [field], message: `a pattern has up to ${MAX_PATTERN} characters` });
});
export type NewKey = z.output<typeof newKeySchema>;
export const keySchema = termsSchema.extend({ createdAt: z.string(), lastUsedAt: z.string().optional() });
export type KeyInfo = z.output<typeof keySchema>;

/** An earlier release refuses a `key` with a field that it does not know, so new fields stand beside it. */
const storedSchema = z.object({
  v: z.literal(1),
  /** A key has 192 random bits, so a fast hash is as good as a slow one. */
  hash: z.string(),
  key: keySchema,
  owner: keyOwnerSchema.optional(),
  /** For each address that it names in full: which account of that name is meant, unless that is the first. */
  generations: z.array(z.tuple([z.string(), z.number()])).optional(),
  /** The senders that were someone's address with a tag when it was made. It loses them with that person. */
  tagged: z.array(z.string()).optional(),
});
export type StoredKey = z.output<typeof storedSchema>;

export type OwnedKey = KeyInfo & Pick<StoredKey, 'owner'>;

export const looksLikeKey = (text: string): boolean => KEY.test(text);

/** The canonical names among some patterns that have no wildcard. */
export const exactNames = (patterns: string[] = []): string[] => [
  ...new Set(patterns.map(addressPattern).filter((name) => name !== '' && !name.includes('*'))),
];

/** Whether this canonical address has a tag, and belongs to whoever has the address without it. */
export const isSubaddress = async ({ config, mailboxes }: Runtime, name: string): Promise<boolean> =>
  withoutTag(name) !== name && requiresMailbox(config, name) && !(await mailboxes.accounts.find(name));

class Keys {
  readonly #runtime: Runtime;
  readonly #known: TtlCache<StoredKey>;
  readonly #used: TtlCache<true>;

  constructor(runtime: Runtime) {
    this.#runtime = runtime;
    this.#known = new TtlCache(ACCESS_CACHE_MS, runtime.now);
    this.#used = new TtlCache(USED_EVERY_MS, runtime.now);
  }

  /** The only time that the key itself is seen. */
  async create(wanted: NewKey, owner?: KeyOwner): Promise<KeyInfo & { key: string }> {
    const { backend, config, mailboxes, now } = this.#runtime;
    if (named(config.users, wanted.name))
      throw new ConflictError(`"${wanted.name}" is a user in the configuration; choose another name`);
    const key = `pst_${wanted.name}_${randomBytes(24).toString('hex')}`;
    const info = { ...wanted, createdAt: new Date(now()).toISOString() };
    const boxes = exactNames(wanted.mailboxes);
    const tagged: string[] = [];
    for (const name of exactNames(wanted.senders))
      if (!boxes.includes(name) && (await isSubaddress(this.#runtime, name))) tagged.push(name);
    const generations = await mapLimited(
      exactNames([...boxes, ...(wanted.senders ?? []), ...tagged.map(withoutTag)]),
      25,
      async (name): Promise<[string, number]> => [name, (await mailboxes.accounts.stateOf(name)).generation],
    );
    const data: StoredKey = {
      v: 1,
      hash: sha256(key),
      key: info,
      owner,
      generations: generations.filter(([, generation]) => generation > 0),
      tagged,
    };
    if (await backend.table.put({ partition: 'key', sort: wanted.name, data }, null)) return { ...info, key };
    throw new ConflictError(`There is already a key named "${wanted.name}"`);
  }

  /** With `prefix`, only those whose names begin so. */
  async list(prefix = ''): Promise<OwnedKey[]> {
    const { table } = this.#runtime.backend;
    const range = prefix ? { from: prefix, to: `${prefix}~` } : {};
    const used = new Map<string, string>();
    for await (const { sort, data } of scan(table, { partition: 'key-used', ...range })) used.set(sort, String(data));
    const keys: OwnedKey[] = [];
    for await (const { sort, data } of scan(table, { partition: 'key', ...range })) {
      const { key, owner } = storedSchema.parse(data);
      keys.push({ ...key, lastUsedAt: used.get(sort), owner });
    }
    return keys;
  }

  async revoke(name: string): Promise<void> {
    const { table } = this.#runtime.backend;
    if (!isName(name) || !(await table.get({ partition: 'key', sort: name })))
      throw new NotFoundError(`There is no key named "${name.slice(0, 254)}"`);
    for (const partition of ['key', 'key-used']) await table.delete({ partition, sort: name });
    for (const cache of [this.#known, this.#used]) cache.delete(name);
  }

  /** Its next use reads it afresh. */
  forget(name: string): void {
    this.#known.delete(name);
  }

  /** Gives nothing for a key that is wrong, revoked or expired. What a good one may do is for rights.ts to say. */
  async check(key: string): Promise<KeyInfo | undefined> {
    const name = KEY.exec(key)?.[1];
    return name ? (await this.#find(name, ({ hash }) => isSameSecret(hash, sha256(key))))?.key : undefined;
  }

  /** A key that was shown earlier, unless it has been revoked or has expired. */
  find({ name, createdAt }: Pick<KeyInfo, 'name' | 'createdAt'>): Promise<StoredKey | undefined> {
    return this.#find(name, ({ key }) => key.createdAt === createdAt);
  }

  async recordUse(name: string): Promise<void> {
    const { backend, now } = this.#runtime;
    if (this.#used.get(name)) return;
    this.#used.set(name, true);
    // Apart from the key, so that a stage that checks keys needs no right to write one.
    await backend.table
      .put({ partition: 'key-used', sort: name, data: new Date(now()).toISOString() })
      .catch(() => undefined);
  }

  async #find(name: string, fits: (stored: StoredKey) => boolean): Promise<StoredKey | undefined> {
    const { backend, now } = this.#runtime;
    let stored = this.#known.get(name);
    if (!stored || !fits(stored)) {
      const item = await backend.table.get({ partition: 'key', sort: name });
      stored = item && this.#known.set(name, storedSchema.parse(item.data));
    }
    return stored && fits(stored) && !(Date.parse(stored.key.expiresAt ?? '') <= now()) ? stored : undefined;
  }
}

export const keysOf = memoize((runtime: Runtime) => new Keys(runtime));
