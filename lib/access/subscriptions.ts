// Push subscriptions. Each belongs to whoever made it, and lasts only while they may read the mailbox.

import { createECDH } from 'node:crypto';
import * as z from 'zod';
import type { Key } from '../backend/backend.js';
import { scan } from '../backend/table-scan.js';
import type { Account } from '../mailbox/accounts.js';
import { settingKey } from '../mailbox/settings.js';
import type { Runtime } from '../runtime/runtime.js';
import { ConflictError } from '../util/errors.js';
import { sha256 } from '../util/hash.js';
import { type Credential, credentialSchema } from './credentials.js';
import { keysOf } from './keys.js';
import { type Rights, reachesMailbox, rightsOf } from './rights.js';
import { findSession } from './sessions.js';

const MAX_PER_MAKER = 20;
/** A browser renews its subscription whenever the page is opened. */
const LIFETIME_MS = 30 * 86_400_000;

function isPoint(text: string): boolean {
  try {
    const ours = createECDH('prime256v1');
    ours.generateKeys();
    return ours.computeSecret(Buffer.from(text, 'base64url')).length > 0;
  } catch {
    return false;
  }
}

/** As a browser's PushSubscription gives it. */
export const browserSubscriptionSchema = z.object({
  // The length comes first, since a long host is slow to parse.
  endpoint: z
    .string()
    .max(2000)
    .pipe(z.url({ protocol: /^https?$/ })),
  keys: z.object({
    p256dh: z.string().max(100).refine(isPoint, 'expected a P-256 public key'),
    auth: z.string().refine((text) => Buffer.from(text, 'base64url').length === 16, 'expected 16 bytes'),
  }),
});
export type BrowserSubscription = z.infer<typeof browserSubscriptionSchema>;

const storedSchema = z.object({
  endpoint: z.string(),
  keys: z.object({ p256dh: z.string(), auth: z.string() }),
  /** All that an earlier release stored of the maker, and all that it reads. */
  key: z.object({ name: z.string(), createdAt: z.string() }).optional(),
  credential: credentialSchema.optional(),
  maker: z.string().optional(),
  createdAt: z.number().optional(),
});

export interface Subscription extends BrowserSubscription {
  location: Key;
  credential: Credential;
  /** The name of the person or key that made it. */
  maker: string;
  createdAt?: number | undefined;
}

/** One that an earlier release made for a person does not say whose it was, and counts as the mailbox's owner's. */
export async function subscriptionsOf({ backend }: Runtime, { name, id }: Account): Promise<Subscription[]> {
  const all: Subscription[] = [];
  const { partition } = settingKey(name, '');
  for await (const { sort, data } of scan(backend.table, { partition, from: 'push#', to: 'push$' })) {
    const { key, credential, maker = key?.name ?? name, ...rest } = storedSchema.parse(data);
    const implied: Credential = key ? { kind: 'key', ...key } : { kind: 'account', account: { name, id } };
    all.push({ ...rest, location: { partition, sort }, credential: credential ?? implied, maker });
  }
  return all;
}

export const removeSubscription = ({ backend }: Runtime, { location }: Subscription): Promise<void> =>
  backend.table.delete(location);

/** True once its credential can never come back, as that of a disabled account can. */
async function hasEnded(runtime: Runtime, { credential }: Subscription): Promise<boolean> {
  if (credential.kind === 'key') return !(await keysOf(runtime).find(credential));
  if (credential.kind === 'session') return !(await findSession(runtime, credential.digest));
  return credential.kind !== 'account' && !(await rightsOf(runtime, credential));
}

/** The mailbox's subscriptions, after removing those whose sign-in or key has ended. */
export async function pruneSubscriptions(runtime: Runtime, account: Account): Promise<Subscription[]> {
  const kept: Subscription[] = [];
  for (const subscription of await subscriptionsOf(runtime, account)) {
    if (await hasEnded(runtime, subscription)) await removeSubscription(runtime, subscription);
    else kept.push(subscription);
  }
  return kept;
}

export async function mayBeNotified(
  runtime: Runtime,
  { credential }: Subscription,
  account: Account,
): Promise<boolean> {
  const rights = await rightsOf(runtime, credential);
  if (!rights) return false;
  return rights.own === account.name || (rights.scopes.includes('api:read') && reachesMailbox(rights, account));
}

export async function subscribe(
  runtime: Runtime,
  account: Account,
  { name: maker, credential }: Rights,
  subscription: BrowserSubscription,
): Promise<void> {
  const own = (await pruneSubscriptions(runtime, account)).filter((each) => each.maker === maker);
  const replaced = own.filter(({ endpoint }) => endpoint === subscription.endpoint);
  if (own.length - replaced.length >= MAX_PER_MAKER)
    throw new ConflictError(`A person or key has up to ${MAX_PER_MAKER} subscriptions to a mailbox`);
  const location = settingKey(account.name, `push#${sha256(JSON.stringify([maker, subscription.endpoint]))}`);
  const key = credential.kind === 'key' ? { name: credential.name, createdAt: credential.createdAt } : undefined;
  const data = { ...subscription, key, credential, maker, createdAt: runtime.now() };
  await runtime.backend.table.put({ ...location, data, expiresAt: runtime.now() + LIFETIME_MS });
  for (const each of replaced) if (each.location.sort !== location.sort) await removeSubscription(runtime, each);
}

export async function unsubscribe(runtime: Runtime, account: Account, caller: Rights, endpoint: string): Promise<void> {
  for (const each of await subscriptionsOf(runtime, account))
    if (each.maker === caller.name && each.endpoint === endpoint) await removeSubscription(runtime, each);
}
