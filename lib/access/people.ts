// What is remembered of each person whom the OIDC provider has named, and the finding of their account.

import * as z from 'zod';
import type { Key } from '../backend/backend.js';
import { scan } from '../backend/table-scan.js';
import { updateItem } from '../backend/table-update.js';
import { canonicalDomain, canonicalDomainOf } from '../mail/address.js';
import { type Account, isBoundTo, type Subject } from '../mailbox/accounts.js';
import type { Runtime } from '../runtime/runtime.js';
import { sha256 } from '../util/hash.js';
import { findAlias } from './aliases.js';
import { type Groups, groupsSchema, type Person, personSchema } from './credentials.js';

const recordSchema = z.object({
  v: z.literal(1),
  person: personSchema,
  /** As of their latest sign-in. */
  groups: groupsSchema.optional(),
  /** When their access was last ended. Tokens that were issued until then are refused. */
  endedAt: z.number().optional(),
});
type PersonRecord = z.infer<typeof recordSchema>;

const recordKey = ({ issuer, subject }: Subject): Key => ({
  partition: 'person',
  sort: sha256(JSON.stringify([issuer, subject])),
});

export async function findRecord({ backend }: Runtime, subject: Subject): Promise<PersonRecord | undefined> {
  const item = await backend.table.get(recordKey(subject));
  return item && recordSchema.parse(item.data);
}

async function updateRecord(
  { backend }: Runtime,
  person: Person,
  changes: Omit<Partial<PersonRecord>, 'v'>,
): Promise<void> {
  await updateItem(backend.table, recordKey(person), (stored) => ({
    ...recordSchema.parse(stored ?? { v: 1, person }),
    ...changes,
  }));
}

export const recordSignIn = (runtime: Runtime, person: Person, groups: Groups): Promise<void> =>
  updateRecord(runtime, person, { person, groups });

async function* peopleNamed({ backend }: Runtime, name: string): AsyncGenerator<Person> {
  for await (const { data } of scan(backend.table, { partition: 'person' })) {
    const { person } = recordSchema.parse(data);
    if (person.name === name) yield person;
  }
}

export const isKnownPerson = async (runtime: Runtime, name: string): Promise<boolean> =>
  !(await peopleNamed(runtime, name).next()).done;

/** Ends the tokens that the provider has issued so far to the people of this name. */
export async function endTokens(runtime: Runtime, name: string): Promise<void> {
  for await (const person of peopleNamed(runtime, name))
    await updateRecord(runtime, person, { endedAt: runtime.now() });
}

/** What the provider has said of someone. */
export interface Claims extends Subject {
  address: string | undefined;
  /** For a bearer token: when it was issued, or 0 if it does not say. A sign-in is always fresh. */
  issuedAt?: number;
}

/** Gives the account at the verified address, bound to this person if it was nobody's. */
async function claimAccount(runtime: Runtime, claims: Claims, address: string): Promise<Account | undefined> {
  const { issuer, subject, issuedAt = Number.POSITIVE_INFINITY } = claims;
  const { accounts } = runtime.mailboxes;
  const found = await accounts.find(address);
  if (found?.binding || found?.disabled) return found;
  // A token from the time of a deleted account must neither bring it back nor take its successor's.
  if (issuedAt <= ((await accounts.deletedAt(address)) ?? -1)) return undefined;
  if (!found) {
    // Anyone can have a verified address at a public issuer, so only our own domains get new mailboxes.
    const isOurs = runtime.config.api.oidc?.domains?.map(canonicalDomain).includes(canonicalDomainOf(address));
    if (!isOurs || (await findAlias(runtime, address))) return undefined;
    await accounts.ensureExists(address);
  }
  return accounts.update(address, ({ binding = { issuer, subject } }) => ({ binding }));
}

/** A `sub` that looks like an address must not pass for the person who has that address. */
const nameOfSubject = (subject: string): string => `oidc:${subject.replace(/@(?=.*\.)|\p{Cc}/gsu, encodeURIComponent)}`;

/**
 * Who the claims stand for. A person keeps the account that they are bound to, whatever their address has become.
 * `isTaken` says that the account at their address is bound to someone else.
 */
export async function identifyPerson(runtime: Runtime, claims: Claims): Promise<{ person: Person; isTaken: boolean }> {
  const { issuer, subject, address, issuedAt = Number.POSITIVE_INFINITY } = claims;
  const record = await findRecord(runtime, claims);
  const earlier = record?.person.account && (await runtime.mailboxes.accounts.find(record.person.account.name));
  // Only an operator who has turned signing in on means people to have their own mailboxes.
  const mayClaim = address && runtime.config.api.oidc?.clientId && issuedAt > (record?.endedAt ?? -1);
  const found =
    earlier && isBoundTo(earlier, claims)
      ? earlier
      : mayClaim
        ? await claimAccount(runtime, claims, address)
        : undefined;
  const account = found && isBoundTo(found, claims) ? { name: found.name, id: found.id } : undefined;
  const isTaken = !account && found?.binding !== undefined;
  const name = account?.name ?? ((!isTaken && address) || nameOfSubject(subject));
  const person = { issuer, subject, name, address, account };
  // A later token may have no address, and must still be known as this person's.
  if (account && account.id !== record?.person.account?.id) await updateRecord(runtime, person, { person });
  return { person, isTaken };
}
