// Turns a credential into the rights that it has now. SMTP, IMAP, POP3, the API and push all ask here.

import type { OidcSettings } from '../config/api.js';
import type { Rate } from '../config/policies.js';
import { withoutTag } from '../mail/address-template.js';
import { addressPattern, addressPatterns } from '../mail/wildcard.js';
import { type Account, isBoundTo } from '../mailbox/accounts.js';
import type { Runtime } from '../runtime/runtime.js';
import { mapLimited } from '../util/async.js';
import type { AccountRef, Credential, Groups, KeyOwner, Person } from './credentials.js';
import { nameOfSubject } from './identify.js';
import { holdersOf, homeMailboxOf, isMailPassword } from './key-holder.js';
import { exactNames, keysOf, type Scope, type StoredKey } from './keys.js';
import { findRecord, isTokenEnded, type PersonRecord } from './people.js';
import { findSession, isStartLink } from './sessions.js';

/** With neither `mailboxes` nor `senders`, the scopes cover everything. With either, they cover only what is named. */
export interface Rights {
  credential: Credential;
  /** In logs, policies and routes: a person's address, or a key's name. */
  name: string;
  /** What earlier releases called the same login. Policies and routes that use these names still apply. */
  formerNames: string[];
  /** For a key with a name of its own: the people whom it belongs to. */
  holders: string[];
  scopes: Scope[];
  mailboxes?: string[] | undefined;
  senders?: string[] | undefined;
  /** A key's own. The account may have another. */
  rate?: Rate | undefined;
  expiresAt?: string | undefined;
  /** The account that its sending counts against. */
  account?: Account | undefined;
  /** The mailbox of a person who has signed in. */
  own?: string | undefined;
  /** The owner of any key that it makes. */
  keyOwner?: KeyOwner | undefined;
}

/** With `cached`, accounts may be as they were five seconds ago. That is for checks that repeat on an open connection. */
interface Freshness {
  cached?: boolean;
}

/** Gives nothing once the credential or its owner has ended, or while its owner is disabled. */
export async function rightsOf(
  runtime: Runtime,
  credential: Credential,
  freshness: Freshness = {},
): Promise<Rights | undefined> {
  const rights = await findRights(runtime, credential, freshness);
  return rights && { ...rights, credential };
}

/** The same for a key as its holder shows it. */
export async function rightsOfKey(runtime: Runtime, secret: string): Promise<Rights | undefined> {
  const key = await keysOf(runtime).check(secret);
  const rights = key && (await rightsOf(runtime, { kind: 'key', name: key.name, createdAt: key.createdAt }));
  if (rights) await keysOf(runtime).recordUse(key.name);
  return rights;
}

export const isOperator = ({ mailboxes, senders }: Rights): boolean => !mailboxes && !senders;

/** A disabled mailbox is open only to operators, who may have to hand its mail on. */
export function reachesMailbox(rights: Rights, { name, disabled }: Pick<Account, 'name' | 'disabled'>): boolean {
  return isOperator(rights) || (!disabled && addressPatterns(rights.mailboxes ?? [])(name));
}

/** Nobody may make a key that reads what they cannot. */
export function mayGrant(maker: Found, scopes: Scope[]): boolean {
  const reads = scopes.some((scope) => scope === 'api:read' || scope === 'imap' || scope === 'pop3');
  const isWriter = !maker.mailboxes && !maker.senders && maker.scopes.includes('api:write');
  return isWriter && (!reads || maker.scopes.includes('api:read'));
}

type Found = Omit<Rights, 'credential'>;

async function findRights(runtime: Runtime, credential: Credential, freshness: Freshness): Promise<Found | undefined> {
  switch (credential.kind) {
    case 'key': {
      const stored = await keysOf(runtime).find(credential);
      return stored && keyRights(runtime, stored, freshness);
    }
    case 'account': {
      const account = await activeAccount(runtime, credential.account, freshness);
      return account && { ...namesOf(account.name), ...mailboxOnly(account.name), account };
    }
    case 'session': {
      const session = await findSession(runtime, credential.digest);
      const { clientId, sessionTime = 0 } = runtime.config.api.oidc ?? {};
      if (!session || !clientId || session.createdAt + sessionTime <= runtime.now()) return undefined;
      return findRights(runtime, { kind: 'person', person: session.person }, freshness);
    }
    case 'person': {
      const record = await findRecord(runtime, credential.person);
      const { endings = 0 } = record ?? {};
      if ((credential.endings ?? endings) !== endings) return undefined;
      const rights = await personRights(runtime, { ...credential, endings }, record, freshness);
      return rights?.scopes.length ? rights : undefined;
    }
    case 'token': {
      const { person, issuedAt = 0, expiresAt } = credential;
      if (!runtime.config.api.oidc?.audience || runtime.now() >= expiresAt) return undefined;
      const record = await findRecord(runtime, person);
      const names = [person.name, person.address ?? person.name, nameOfSubject(person.subject)];
      const isEnded = await isTokenEnded(runtime, issuedAt, record, names);
      return isEnded ? undefined : personRights(runtime, credential, record, freshness);
    }
    case 'start link':
      if (!(await isStartLink(runtime, credential.digest))) return undefined;
      return { name: 'the start link', formerNames: [], holders: [], scopes: ['api:read', 'api:write'] };
  }
}

const namesOf = (name: string): Pick<Rights, 'name' | 'formerNames' | 'holders'> => ({
  name,
  formerNames: name.startsWith('oidc:') ? [] : [`oidc:${name}`],
  holders: [],
});

const mailboxOnly = (name: string): Pick<Rights, 'scopes' | 'mailboxes' | 'senders'> => ({
  scopes: ['api:read', 'api:write'],
  mailboxes: [name],
  senders: [name],
});

async function activeAccount(runtime: Runtime, ref: AccountRef, { cached }: Freshness): Promise<Account | undefined> {
  const { account } = await runtime.mailboxes.accounts.stateOf(ref.name, cached);
  return account?.id === ref.id && !account.disabled ? account : undefined;
}

/** The groups are the provider's word. What they grant is for the present configuration to say. */
export function scopesOf({ claim, read, write }: OidcSettings, groups: Groups | undefined): Scope[] {
  const isIn = (granted: string[]): boolean =>
    groups?.claim === claim && granted.some((value) => groups.values.includes(value));
  return [...(isIn(read) ? ['api:read' as const] : []), ...(isIn(write) ? ['api:write' as const] : [])];
}

/** Where the groups are an address, that is only as good as its account's binding. */
async function isAnothersAddress(
  { mailboxes }: Runtime,
  person: Person,
  groups: Groups | undefined,
  { cached }: Freshness,
): Promise<boolean> {
  const [address] = groups?.claim === 'email' ? groups.values : [];
  const { account } = address ? await mailboxes.accounts.stateOf(address, cached) : {};
  return account !== undefined && (account.disabled || account.binding !== undefined) && !isBoundTo(account, person);
}

async function personRights(
  runtime: Runtime,
  keyOwner: KeyOwner & { person: Person },
  record: PersonRecord | undefined,
  freshness: Freshness,
): Promise<Found | undefined> {
  const { person } = keyOwner;
  const { oidc } = runtime.config.api;
  if (oidc?.issuer !== person.issuer) return undefined;
  // They may have been given an account since they signed in.
  const bound = person.account ?? record?.person.account;
  const account = bound && (await activeAccount(runtime, bound, freshness));
  if (bound && !(account && isBoundTo(account, person))) return undefined;
  // An operator's mailbox may be bound to nobody.
  for (const name of account ? [] : new Set([person.address ?? person.name, ...(record?.names ?? [])]))
    if ((await runtime.mailboxes.accounts.stateOf(name, freshness.cached)).account?.disabled) return undefined;
  const groups = keyOwner.kind === 'token' ? keyOwner.groups : record?.groups;
  const scopes = (await isAnothersAddress(runtime, person, groups, freshness)) ? [] : scopesOf(oidc, groups);
  const name = account?.name ?? person.name;
  const plainName = `oidc:${person.subject}`;
  const own = oidc.clientId ? account?.name : undefined;
  return {
    ...namesOf(name),
    // So that a policy which spells a `sub` as the provider does still applies.
    holders: name === nameOfSubject(person.subject) && name !== plainName ? [plainName] : [],
    ...(own && scopes.length === 0 ? mailboxOnly(own) : { scopes }),
    account,
    own,
    keyOwner,
  };
}

/** The addresses that a key names in full, and has lost: their accounts are disabled, or are not the ones it was made for. */
async function lostNames(runtime: Runtime, stored: StoredKey, { cached }: Freshness): Promise<Set<string>> {
  const mailboxes = exactNames(stored.key.mailboxes);
  const generations = new Map(stored.generations);
  const { accounts } = runtime.mailboxes;
  const isLost = async (name: string): Promise<boolean> => {
    const isMailbox = mailboxes.includes(name);
    const { account, generation, handedOn } = await accounts.stateOf(name, cached || !isMailbox);
    const madeIn = generations.get(name) ?? 0;
    // Emptying a mail catcher must not stop an application whose sender address had caught some mail.
    if (account?.disabled || (isMailbox ? madeIn !== generation : madeIn < handedOn)) return true;
    return stored.tagged?.includes(name) === true && isLost(withoutTag(name));
  };
  const names = exactNames([...mailboxes, ...(stored.key.senders ?? [])]);
  return new Set((await mapLimited(names, 25, async (name) => ((await isLost(name)) ? [name] : []))).flat());
}

async function keyRights(runtime: Runtime, stored: StoredKey, freshness: Freshness): Promise<Found | undefined> {
  const { key, owner } = stored;
  const maker = owner && (await findRights(runtime, owner, freshness));
  if (owner && !(maker && (owner.kind === 'account' || mayGrant(maker, key.scopes)))) return undefined;

  const lost = await lostNames(runtime, stored, freshness);
  const kept = (patterns: string[] | undefined): string[] | undefined =>
    patterns?.filter((pattern) => !lost.has(addressPattern(pattern)));
  const home = homeMailboxOf(key);
  const mailboxes = kept(key.mailboxes);
  // A key that was made to send, and names mailboxes but no senders, sends as those mailboxes.
  const sends = key.scopes.includes('smtp') || key.scopes.includes('api:send');
  const senders = kept(key.senders) ?? (mailboxes && (sends ? mailboxes : []));
  if ((home && lost.has(home)) || (mailboxes ?? senders)?.length === 0) return undefined;

  // lostNames has just read it.
  const account = home ? (await runtime.mailboxes.accounts.stateOf(home, true)).account : maker?.account;
  const limits = { scopes: key.scopes, mailboxes, senders, rate: key.rate, expiresAt: key.expiresAt, account };
  const holders = [...new Set([...holdersOf({ ...key, owner }), ...(maker ? [maker.name] : [])])];
  if (!isMailPassword(key)) return { name: key.name, formerNames: [], holders, ...limits, keyOwner: owner };
  // An earlier release stored no owner. A password that is older than its mailbox was a predecessor's.
  if (!account || (!stored.generations && Date.parse(key.createdAt) < account.createdAt)) return undefined;
  return { name: account.name, formerNames: [`oidc:${account.name}`, key.name], holders: [], ...limits };
}
