// From what the OIDC provider says of someone to the person and their account.

import { canonicalDomain, canonicalDomainOf } from '../mail/address.js';
import { type Account, isBoundTo, type Subject } from '../mailbox/accounts.js';
import type { Runtime } from '../runtime/runtime.js';
import { AddressResolver } from './address-resolver.js';
import { findAlias } from './aliases.js';
import type { Person } from './credentials.js';
import { findRecord, isTokenEnded, type PersonRecord } from './people.js';

export interface Claims extends Subject {
  address: string | undefined;
  /** For a bearer token: when it was issued, or 0 if it does not say. A sign-in is always fresh. */
  issuedAt?: number;
}

async function mayMakeMailbox(runtime: Runtime, address: string, isToken: boolean): Promise<boolean> {
  // Anyone can have a verified address at a public issuer, so only our own domains get new mailboxes.
  if (!runtime.config.api.oidc?.domains?.map(canonicalDomain).includes(canonicalDomainOf(address))) return false;
  if (isToken && (await runtime.mailboxes.accounts.wasDeletedSince(address, 0))) return false;
  // A mailbox bob+bank@ would take mail that is Bob's.
  return !(await findAlias(runtime, address)) && !(await new AddressResolver(runtime).lookUp(address)).base;
}

/** Gives the account at the verified address, bound to this person if it was nobody's. */
async function claimAccount(
  runtime: Runtime,
  { issuer, subject, issuedAt }: Claims,
  address: string,
  record: PersonRecord | undefined,
): Promise<Account | undefined> {
  const { accounts } = runtime.mailboxes;
  const found = await accounts.find(address);
  if (found?.binding || found?.disabled) return found;
  // A program renews its token by itself. Once someone has been put out, only a sign-in gives them an account again.
  const isToken = issuedAt !== undefined;
  if (isToken && (record?.endedAt !== undefined || (await isTokenEnded(runtime, issuedAt, record, [address]))))
    return undefined;
  if (!found) {
    if (!(await mayMakeMailbox(runtime, address, isToken))) return undefined;
    await accounts.ensureExists(address);
  }
  return accounts.update(address, ({ binding = { issuer, subject } }) => ({ binding }));
}

/** A `sub` that looks like an address must not pass for the person who has that address. */
export const nameOfSubject = (subject: string): string =>
  `oidc:${subject.replace(/@(?=.*\.)|\p{Cc}/gsu, encodeURIComponent)}`;

export interface Identified {
  person: Person;
  /** The account at their address is bound to someone else. */
  isTaken: boolean;
  record: PersonRecord | undefined;
}

/** A person keeps the account that they are bound to, whatever their address has become. */
export async function identifyPerson(runtime: Runtime, claims: Claims): Promise<Identified> {
  const { issuer, subject, address } = claims;
  const record = await findRecord(runtime, claims);
  const earlier = record?.person.account && (await runtime.mailboxes.accounts.find(record.person.account.name));
  // Only an operator who has turned signing in on means people to have their own mailboxes.
  const mayClaim = address && runtime.config.api.oidc?.clientId;
  // A disabled account keeps its last owner out, even once it has been unbound.
  const isTheirs = (account: Account): boolean =>
    isBoundTo(account, claims) ||
    (account.disabled === true && !account.binding && account.id === record?.person.account?.id);
  const found =
    earlier && isTheirs(earlier)
      ? earlier
      : mayClaim
        ? await claimAccount(runtime, claims, address, record)
        : undefined;
  const account = found && isTheirs(found) ? { name: found.name, id: found.id } : undefined;
  const isTaken = !account && found?.binding !== undefined;
  const name = account?.name ?? ((!isTaken && address) || nameOfSubject(subject));
  return { person: { issuer, subject, name, address, account }, isTaken, record };
}
