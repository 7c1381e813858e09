// Lists and ends what people hold: sessions, passwords, keys and push subscriptions.

import * as z from 'zod';
import { holdersOf, isMailPassword, passwordPrefix } from '../access/key-holder.js';
import { exactNames, type KeyInfo, keysOf } from '../access/keys.js';
import { endTokens, isKnownPerson } from '../access/people.js';
import { rightsOf } from '../access/rights.js';
import { endSession, listSessions } from '../access/sessions.js';
import { pruneSubscriptions, removeSubscription } from '../access/subscriptions.js';
import { canonicalAddress } from '../mail/address.js';
import type { Runtime } from '../runtime/runtime.js';
import { mapLimited } from '../util/async.js';
import { NotFoundError } from '../util/errors.js';
import { sha256 } from '../util/hash.js';
import { iso } from './paging.js';

export const accessSchema = z.object({
  id: z.string(),
  person: z.string().describe('As in the log: an address, or `oidc:` and the `sub`.'),
  kind: z.enum(['session', 'password', 'key', 'push']),
  name: z.string().describe("The address that signed in, the device, the key's name, or the mailbox and push service."),
  createdAt: z.string().optional(),
  lastUsedAt: z.string().optional(),
  expiresAt: z.string().optional(),
});
export type Access = z.infer<typeof accessSchema>;

type Endable = Access & { end(): Promise<void> };

/** A `sub` keeps its case. */
const canonicalPerson = (written: string): string =>
  written.startsWith('oidc:') ? written : canonicalAddress(written);
const shortId = (...parts: string[]): string => sha256(parts.join(' ')).slice(0, 10);

async function* sessionsHeld(runtime: Runtime): AsyncGenerator<Endable> {
  for await (const { digest, person, client, createdAt, expiresAt } of listSessions(runtime)) {
    const about = { id: shortId(digest), person: person.name, kind: 'session' as const, name: client };
    yield { ...about, createdAt: iso(createdAt), expiresAt: iso(expiresAt), end: () => endSession(runtime, digest) };
  }
}

async function* keysHeld(runtime: Runtime): AsyncGenerator<Endable> {
  for (const key of await keysOf(runtime).list()) {
    const { name, createdAt, lastUsedAt, expiresAt } = key;
    const end = (): Promise<void> =>
      keysOf(runtime)
        .revoke(name)
        .catch((error: unknown) => {
          // Someone else has been quicker.
          if (!(error instanceof NotFoundError)) throw error;
        });
    for (const person of holdersOf(key)) {
      const shown = isMailPassword(key)
        ? { kind: 'password' as const, name: name.slice(passwordPrefix(person).length) }
        : { kind: 'key' as const, name };
      yield { id: shortId(name, createdAt), person, ...shown, createdAt, lastUsedAt, expiresAt, end };
    }
  }
}

/** An operator may have subscribed to anyone's mailbox, so each has to be read. */
async function* subscriptionsHeld(runtime: Runtime): AsyncGenerator<Endable> {
  for await (const account of runtime.mailboxes.accounts.list()) {
    for (const subscription of await pruneSubscriptions(runtime, account)) {
      const { maker: person, endpoint, location, createdAt } = subscription;
      yield {
        id: shortId(location.partition, location.sort),
        person,
        kind: 'push',
        name: `${account.name} at ${new URL(endpoint).host}`,
        createdAt: createdAt === undefined ? undefined : iso(createdAt),
        end: () => removeSubscription(runtime, subscription),
      };
    }
  }
}

async function heldBy(all: AsyncIterable<Endable>, written: string | undefined): Promise<Endable[]> {
  const names = written === undefined ? undefined : [written, canonicalPerson(written)];
  const held: Endable[] = [];
  for await (const each of all) if (names?.includes(each.person) ?? true) held.push(each);
  return held;
}

async function allHeldBy(runtime: Runtime, person: string | undefined): Promise<Endable[]> {
  const kinds = [sessionsHeld, keysHeld, subscriptionsHeld].map((list) => heldBy(list(runtime), person));
  return (await Promise.all(kinds)).flat();
}

const withoutEnd = ({ end: _, ...access }: Endable): Access => access;

/** With no person, everyone's. */
export async function listAccess(runtime: Runtime, person?: string): Promise<Access[]> {
  return (await allHeldBy(runtime, person)).map(withoutEnd).sort((a, b) => a.person.localeCompare(b.person));
}

export async function endOneAccess(runtime: Runtime, person: string, id: string): Promise<Access[]> {
  const found = (await allHeldBy(runtime, person)).find((each) => each.id === id);
  if (!found) throw new NotFoundError(`${person} has no session, password, key or subscription with the id ${id}`);
  await found.end();
  return [withoutEnd(found)];
}

/** Ends a person's tokens, sessions, passwords and keys. Their links and subscriptions end with those. */
export async function endCredentials(runtime: Runtime, person: string): Promise<Access[]> {
  await endTokens(runtime, canonicalPerson(person));
  const ended: Access[] = [];
  // Sessions first, since a session can make a key.
  for (const list of [sessionsHeld, keysHeld]) {
    const held = await heldBy(list(runtime), person);
    await mapLimited(held, 25, ({ end }) => end());
    ended.push(...held.map(withoutEnd));
  }
  const account = await runtime.mailboxes.accounts.find(canonicalPerson(person));
  // One from an earlier release hangs on the account itself.
  for (const each of account ? await pruneSubscriptions(runtime, account) : [])
    if (each.credential.kind === 'account') await removeSubscription(runtime, each);
  return ended;
}

/** As `endCredentials`, for a name that an operator has typed. */
export async function endAllAccess(runtime: Runtime, person: string): Promise<Access[]> {
  const ended = await endCredentials(runtime, person);
  const name = canonicalPerson(person);
  if (ended.length > 0 || (await runtime.mailboxes.accounts.find(name)) || (await isKnownPerson(runtime, name)))
    return ended;
  throw new NotFoundError(`Nobody is known by the name ${name}`);
}

export interface ListedKey extends KeyInfo {
  /** The people whom it belongs to. */
  owners?: string[] | undefined;
  /** It has expired, or its owner is disabled or has lost the right. */
  isStopped?: true | undefined;
}

export async function listKeys(runtime: Runtime): Promise<ListedKey[]> {
  return mapLimited(await keysOf(runtime).list(), 25, async ({ owner, ...key }) => {
    const owners = holdersOf({ ...key, owner });
    const rights = await rightsOf(runtime, { kind: 'key', ...key }, { cached: true });
    return { ...key, owners: owners.length > 0 ? owners : undefined, isStopped: rights ? undefined : true };
  });
}

/** The keys that name an account's address without belonging to it. They lose that address, and keep the rest. */
export async function keysThatAlsoName(runtime: Runtime, name: string): Promise<string[]> {
  const names = (key: KeyInfo): string[] => exactNames([...(key.mailboxes ?? []), ...(key.senders ?? [])]);
  return (await keysOf(runtime).list())
    .filter((key) => names(key).includes(name) && !holdersOf(key).includes(name))
    .map((key) => key.name);
}
