// Whether a recipient exists, as far as that can be told at RCPT.

import { AddressResolver } from '../access/address-resolver.js';
import type { ListenerConfig } from '../config/listeners.js';
import { requiresMailbox } from '../config/local-domains.js';
import { canonicalAddress, canonicalDomain, canonicalDomainOf, splitAddress, unquote } from '../mail/address.js';
import { normalize } from '../mail/unicode.js';
import { addressPatterns } from '../mail/wildcard.js';
import { aliasRoutesFor, mayNeedNoMailbox } from '../routing/alias-routes.js';
import type { Facts } from '../routing/match.js';
import { foresee } from '../routing/rules.js';
import type { Runtime } from '../runtime/runtime.js';
import { memoize } from '../util/memoize.js';
import { takingTurns } from '../util/turns.js';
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
  /** Its mail goes to other addresses. */
  isAlias?: boolean;
  /** The id of its own account. */
  account?: string | undefined;
  /** Routing would surely refuse it. Policies and hooks have their say first. */
  refusal?: Refusal | undefined;
}

const unknown = (): Refusal => new Refusal(550, '5.1.1 No such recipient');

/** An unauthenticated client can be told only now, as it gets no reports. */
function foreseeRefusal(
  { config, hooks }: Runtime,
  client: Client,
  facts: Facts,
  address: string,
): Refusal | undefined {
  if (hooks.route) return undefined;
  const found = foresee(config, facts, address);
  if (!found) return new Refusal(550, '5.1.1 No route takes mail for this recipient');
  const isBounced = found.certain && found.route.bounce && !isTrusted(client);
  return isBounced ? new Refusal(550, `5.7.1 ${found.route.bounce}`, `route "${found.route.name}"`) : undefined;
}

/** Throws if the address leads to nobody. Gives the first refusal if routing would refuse everyone that it leads to. */
async function checkTargets(
  runtime: Runtime,
  client: Client,
  facts: Facts,
  address: string,
  resolver: AddressResolver,
): Promise<Refusal | undefined> {
  const { config, hooks } = runtime;
  const stopsAt = (name: string): boolean => aliasRoutesFor(config, facts, name).stops;
  let first: Refusal | undefined;
  const giveWay = takingTurns();
  for await (const step of resolver.follow(address, stopsAt)) {
    await giveWay();
    if (step.next && !stopsAt(step.address)) continue;
    // A route hook may know an address that has no mailbox, and it is asked only once the message is in.
    if (step.isUnknown && !hooks.route && !mayNeedNoMailbox(config, facts, step.address)) continue;
    const refusal = foreseeRefusal(runtime, client, facts, step.address);
    if (!refusal) return undefined;
    first ??= refusal;
  }
  if (!first) throw unknown();
  return first;
}

/** Throws a Refusal unless this client may write to the address, and the address exists. */
export async function checkRecipient(
  runtime: Runtime,
  client: Client,
  facts: Facts,
  address: string,
): Promise<KnownRecipient> {
  const { settings } = client;
  const isStranger = !isTrusted(client);
  // A next hop could read `%`, `!` or `@` in a local part as an order to relay.
  const isRouted = (): boolean => /[%!@]/.test(normalize(unquote(splitAddress(address).local), 'NFKC'));
  if (isStranger && (!isListenersDomain(settings, address) || isRouted()))
    throw new Refusal(550, '5.7.1 Relay access denied');
  // The common case of a relay costs no read.
  if (!isStranger && !requiresMailbox(runtime.config, address) && !foreseeRefusal(runtime, client, facts, address))
    return {};

  const resolver = new AddressResolver(runtime);
  const { account, next, base } = await resolver.lookUp(address);
  const isListed = [address, base ?? address].map(canonicalAddress).some((name) => listedOf(settings)(name));
  if (isStranger && !isListed && !(settings.existingMailboxes && (account ?? next))) throw unknown();
  const refusal = await checkTargets(runtime, client, facts, address, resolver);
  return { base, isAlias: next !== undefined, account: next ? undefined : account?.id, refusal };
}
