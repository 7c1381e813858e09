// Lists and ends what people hold: sessions, passwords, keys and push subscriptions.

import * as z from 'zod';
import { nameOfSubject } from '../access/identify.js';
import { holdersOf, homeMailboxOf, isMailPassword, passwordPrefix } from '../access/key-holder.js';
import { type KeyInfo, keysOf } from '../access/keys.js';
import { endTokens, forgetNames, listPeople, type PersonRecord, subjectKey } from '../access/people.js';
import { endSession, listSessions } from '../access/sessions.js';
import { pruneSubscriptions, removeSubscription } from '../access/subscriptions.js';
import { canonicalAddress } from '../mail/address.js';
import { isBoundTo, type Subject } from '../mailbox/accounts.js';
import type { Runtime } from '../runtime/runtime.js';
import { forEachLimited, mapLimited } from '../util/async.js';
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

/** `subject` is who the provider says made it. Their name may have changed since. */
type Endable = Access & { subject?: Subject | undefined; end(): Promise<void> };

/** A `sub` keeps its case. */
const canonicalPerson = (written: string): string =>
  written.startsWith('oidc:') ? nameOfSubject(written.slice('oidc:'.length)) : canonicalAddress(written);
const shortId = (...parts: string[]): string => sha256(parts.join(' ')).slice(0, 10);

async function* sessionsHeld(runtime: Runtime): AsyncGenerator<Endable> {
  for await (const { digest, person, client, createdAt, expiresAt } of listSessions(runtime)) {
    const about = { id: shortId(digest), person: person.name, kind: 'session' as const, name: client, subject: person };
    yield { ...about, createdAt: iso(createdAt), expiresAt: iso(expiresAt), end: () => endSession(runtime, digest) };
  }
}

async function* keysHeld(runtime: Runtime, isWanted = (_key: KeyInfo): boolean => true): AsyncGenerator<Endable> {
  for (const key of (await keysOf(runtime).list()).filter(isWanted)) {
    const { name, createdAt, lastUsedAt, expiresAt } = key;
    const end = (): Promise<void> =>
      keysOf(runtime)
        .revoke(name)
        .catch((error: unknown) => {
          // Someone else has been quicker.
          if (!(error instanceof NotFoundError)) throw error;
        });
    const maker = key.owner?.kind === 'account' ? undefined : key.owner?.person;
    for (const person of holdersOf(key)) {
      const subject = maker?.name === person ? maker : undefined;
      const shown = isMailPassword(key)
        ? { kind: 'password' as const, name: name.slice(passwordPrefix(person).length) }
        : { kind: 'key' as const, name };
      yield { id: shortId(name, createdAt), person, subject, ...shown, createdAt, lastUsedAt, expiresAt, end };
    }
  }
}

/** An operator may have subscribed to anyone's mailbox, so each has to be read. */
async function* subscriptionsHeld(runtime: Runtime): AsyncGenerator<Endable> {
  const held: Endable[] = [];
  const holders = new Map((await keysOf(runtime).list()).map((key) => [key.name, holdersOf(key)]));
  await forEachLimited(runtime.mailboxes.accounts.list(), 25, undefined, async (account) => {
    for (const subscription of await pruneSubscriptions(runtime, account)) {
      const { maker, credential, endpoint, location, createdAt } = subscription;
      const [person = maker] = (credential.kind === 'key' && holders.get(credential.name)) || [];
      held.push({
        id: shortId(location.partition, location.sort),
        person,
        kind: 'push',
        name: `${account.name} at ${new URL(endpoint).host}`,
        createdAt: createdAt === undefined ? undefined : iso(createdAt),
        end: () => removeSubscription(runtime, subscription),
      });
    }
  });
  yield* held.sort((a, b) => a.name.localeCompare(b.name) || a.id.localeCompare(b.id));
}

/** Those who have gone by this name, unless its account is now someone else's. */
async function peopleNamed(runtime: Runtime, name: string): Promise<PersonRecord[]> {
  const account = await runtime.mailboxes.accounts.findStored(name);
  const people: PersonRecord[] = [];
  for await (const record of listPeople(runtime)) {
    const { person, names } = record;
    const isNamed = account?.binding ? isBoundTo(account, person) : [person.name, ...names].includes(name);
    if (isNamed || nameOfSubject(person.subject) === name) people.push(record);
  }
  return people;
}

async function heldBy(
  all: AsyncIterable<Endable>,
  written: string | undefined,
  people: PersonRecord[],
): Promise<Endable[]> {
  const names = written === undefined ? undefined : [written, canonicalPerson(written)];
  const subjects = new Set(people.map(({ person }) => subjectKey(person)));
  const held = new Map<string, Endable>();
  for await (const each of all) {
    if (!names) held.set(each.id + each.person, each);
    else if (names.includes(each.person) || (each.subject && subjects.has(subjectKey(each.subject))))
      held.set(each.id, each);
  }
  return [...held.values()];
}

async function allHeldBy(runtime: Runtime, person: string | undefined): Promise<Endable[]> {
  const people = person === undefined ? [] : await peopleNamed(runtime, canonicalPerson(person));
  const kinds = [sessionsHeld, keysHeld, subscriptionsHeld].map((list) => heldBy(list(runtime), person, people));
  return (await Promise.all(kinds)).flat();
}

const withoutEnd = ({ end: _end, subject: _subject, ...access }: Endable): Access => access;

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
  const name = canonicalPerson(person);
  const people = await peopleNamed(runtime, name);
  await endTokens(runtime, name, people);
  const ended: Access[] = [];
  // Sessions first, since a session can make a key.
  for (const list of [sessionsHeld, keysHeld]) {
    const held = await heldBy(list(runtime), person, people);
    await mapLimited(held, 25, ({ end }) => end());
    ended.push(...held.map(withoutEnd));
  }
  await forgetNames(runtime, people);
  const account = await runtime.mailboxes.accounts.find(name);
  // One from an earlier release hangs on the account itself.
  for (const each of account ? await pruneSubscriptions(runtime, account) : [])
    if (each.credential.kind === 'account') await removeSubscription(runtime, each);
  return ended;
}

/** Ends only the keys that were issued for this mailbox. */
export async function endMailboxKeys(runtime: Runtime, name: string): Promise<Access[]> {
  const keys = keysHeld(runtime, (key) => homeMailboxOf(key) === name);
  const held = await heldBy(keys, name, []);
  await mapLimited(held, 25, ({ end }) => end());
  return held.map(withoutEnd);
}

/** As `endCredentials`, for a name that an operator has typed. */
export async function endAllAccess(runtime: Runtime, person: string): Promise<Access[]> {
  const name = canonicalPerson(person);
  const [named] = await peopleNamed(runtime, name);
  const ended = await endCredentials(runtime, person);
  // Someone who is named by their `sub` may have an account, and so passwords.
  const { name: mailbox = name, id } = named?.person.account ?? {};
  const account = await runtime.mailboxes.accounts.find(mailbox);
  if (mailbox !== name && named && account && account.id === id && isBoundTo(account, named.person))
    ended.push(...(await endCredentials(runtime, mailbox)));
  if ((named ?? account) || ended.length > 0) return ended;
  throw new NotFoundError(`Nobody is known by the name ${name}`);
}
