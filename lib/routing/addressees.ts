// Puts the targets of aliases, tagged addresses and catch-alls in the place of the addresses that the client named.

import type { AddressResolver, Target } from '../access/address-resolver.js';
import type { Config } from '../config/schema.js';
import type { Accepted } from '../ledger/jobs.js';
import { canonicalAddress, isValidLocalPart, quote, splitAddress } from '../mail/address.js';
import { mapLimited } from '../util/async.js';
import type { Facts } from './match.js';
import { filesUnchanged, ownRoutes, type Route } from './rules.js';

/** Someone whom routing is to find a way to. */
export interface Addressee {
  recipient: Accepted;
  /** Whom the client named, if that was someone else. */
  originals?: string[] | undefined;
  /** These stand in for the routes that its own address would find. */
  routes?: Route[] | undefined;
}

export interface Resolved {
  recipient: Accepted;
  /** Absent if the mail is for the address itself. The same name has the same list. */
  targets?: Target[];
}

/** A mailbox's name is its address without any quotes. */
function asAddress(name: string): string {
  const { local, domain } = splitAddress(name);
  return isValidLocalPart(local) ? name : `${quote(local)}@${domain}`;
}

export function resolveRecipients(resolver: AddressResolver, recipients: Accepted[]): Promise<Resolved[]> {
  // A mailbox that the client also named keeps the client's spelling, so that it is seen to be one copy.
  const spellings = new Map(recipients.map(({ address }) => [canonicalAddress(address), address]));
  const collect = async (name: string): Promise<Target[]> => {
    const targets: Target[] = [];
    for await (const each of resolver.targetsOf(name))
      targets.push({ ...each, address: spellings.get(canonicalAddress(each.address)) ?? asAddress(each.address) });
    return targets;
  };
  const byName = new Map<string, Promise<Target[]>>();
  return mapLimited(recipients, 25, async (recipient): Promise<Resolved> => {
    // A hold keeps the address as it was written, and the release resolves it.
    const name = recipient.hold || recipient.returned ? undefined : await resolver.nameFor(recipient.address);
    if (name === undefined) return { recipient };
    const pending = byName.get(name) ?? collect(name);
    byName.set(name, pending);
    const targets = await pending;
    if (name !== canonicalAddress(recipient.address) || (await resolver.isAlias(name)))
      return targets.length > 0 ? { recipient, targets } : { recipient };
    const account = recipient.account ?? targets[0]?.account;
    return { recipient: account ? { ...recipient, account } : recipient };
  });
}

interface Expansion {
  targets: Target[];
  /** For the targets that have mailboxes. */
  filing: Route | undefined;
  recipient: Accepted;
  originals: string[];
}

/** The configuration outranks an alias: a route that singles the written address out still applies to it. */
export function addresseesOf(config: Config, facts: Facts, resolved: Resolved[], released = false): Addressee[] {
  const addressees: Addressee[] = [];
  const expansions: Expansion[] = [];
  for (const { recipient, targets } of resolved) {
    if (!targets) {
      addressees.push({ recipient });
      continue;
    }
    const own = ownRoutes(config, facts, recipient.address, released);
    const hold = released ? undefined : own.find((route) => route.hold && filesUnchanged(config, route));
    const kept = own.filter((route) => !filesUnchanged(config, route));
    // With no destination, its release routes it afresh, and so to the targets.
    if (hold) kept.push({ ...hold, deliver: undefined, continue: false });
    if (kept.length > 0) addressees.push({ recipient, routes: kept });
    if (kept.some((route) => !route.continue)) continue;
    const filing = own.find((route) => filesUnchanged(config, route));
    const same = expansions.find(
      (other) => other.targets === targets && other.filing === filing && other.recipient.notify === recipient.notify,
    );
    if (same) same.originals.push(recipient.address);
    else expansions.push({ targets, filing, recipient, originals: [recipient.address] });
  }
  return [...addressees, ...expansions.flatMap(targetsAsAddressees)];
}

function targetsAsAddressees({ targets, filing, recipient, originals }: Expansion): Addressee[] {
  const { notify, uncertain, added } = recipient;
  return targets.map(({ address, account }) => ({
    recipient: { address, account, notify, uncertain, added },
    originals: added ? undefined : originals,
    routes: account && filing ? [filing] : undefined,
  }));
}
