// Whether a recipient exists, as far as that can be told at RCPT.

import { AddressResolver, type Target } from '../access/address-resolver.js';
import type { ListenerConfig } from '../config/listeners.js';
import { requiresMailbox } from '../config/local-domains.js';
import { canonicalAddress, canonicalDomain, canonicalDomainOf, splitAddress, unquote } from '../mail/address.js';
import { addressPatterns } from '../mail/wildcard.js';
import type { Facts } from '../routing/match.js';
import { filesUnchanged, foresee, ownRoutes } from '../routing/rules.js';
import type { Runtime } from '../runtime/runtime.js';
import { memoize } from '../util/memoize.js';
import { type Client, isTrusted } from './client.js';
import { Refusal } from './refusal.js';

const domainsOf = memoize(({ domains = [] }: ListenerConfig) => new Set(domains.map(canonicalDomain)));
const listedOf = memoize(({ recipients, existingMailboxes }: ListenerConfig) =>
  addressPatterns(recipients ?? (existingMailboxes ? [] : ['*'])),
);

export const isListenersDomain = (settings: ListenerConfig, address: string): boolean =>
  domainsOf(settings).has(canonicalDomainOf(address));

export interface KnownRecipient {
  /** For an address with a tag: the one without, whose policies apply too. */
  base?: string | undefined;
  /** Where an alias or a tag leads elsewhere: the first address that it leads to. */
  target?: string | undefined;
  /** The id of its own account. */
  account?: string | undefined;
}

const unknown = (): Refusal => new Refusal(550, '5.1.1 No such recipient');

async function firstKnown(targets: AsyncIterable<Target>): Promise<Target | undefined> {
  for await (const target of targets) if (!target.isUnknown) return target;
}

/** Throws a Refusal unless this client may write to the address, and the address exists. */
export async function checkRecipient(
  runtime: Runtime,
  client: Client,
  facts: Facts,
  address: string,
): Promise<KnownRecipient> {
  const { config } = runtime;
  const { settings } = client;
  const isStranger = !isTrusted(client);
  // A next hop could read `%`, `!` or `@` in a local part as an order to relay.
  const isRouted = (): boolean => /[%!@]/.test(unquote(splitAddress(address).local).normalize('NFKC'));
  if (isStranger && (!isListenersDomain(settings, address) || isRouted()))
    throw new Refusal(550, '5.7.1 Relay access denied');
  const canonical = canonicalAddress(address);
  const needsMailbox = requiresMailbox(config, canonical);
  // The common case of a relay costs no read.
  if (!isStranger && !needsMailbox && foresee(config, facts, address)) return {};

  const resolver = new AddressResolver(runtime);
  const name = await resolver.nameFor(address);
  const target = name === undefined ? undefined : await firstKnown(resolver.targetsOf(name));
  const leadsElsewhere = name !== undefined && (name !== canonical || (await resolver.isAlias(name)));
  const isListed = listedOf(settings)(canonical);
  if (leadsElsewhere && target) return { base: name.startsWith('*@') ? undefined : name, target: target.address };
  if (isStranger && !isListed && !(settings.existingMailboxes && target?.account)) throw unknown();
  if (needsMailbox && !target) {
    // A route that gives this very address another way, such as to a webhook, needs no mailbox.
    const own = ownRoutes(config, facts, address, false, true);
    if (!own.some((route) => !route.continue && !route.hold && !filesUnchanged(config, route))) throw unknown();
  }
  return { account: target?.account };
}
