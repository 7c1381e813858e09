// The addresses to plan again: those that the client named, unless they no longer lead to whom a copy was for.

import { AddressResolver } from '../access/address-resolver.js';
import { isFormerHolders } from '../access/former-holder.js';
import type { Delivery, Recipient } from '../ledger/delivery.js';
import { canonicalAddress } from '../mail/address.js';
import { filledAddress } from '../mail/address-template.js';
import type { Message } from '../mail/message.js';
import { routesFor } from '../routing/rules.js';
import type { Runtime } from '../runtime/runtime.js';

/** What today's routes might rewrite these addresses to. */
const rewritesOf = ({ config }: Runtime, message: Message, addresses: string[]): string[] =>
  addresses.flatMap((address) =>
    routesFor(config, { envelope: message }, address, false, true).flatMap(({ rewrite }) =>
      (rewrite?.redirect ?? rewrite?.to ?? []).map((template) => filledAddress(template, address)),
    ),
  );

/** By canonical address: whether mail for the addresses ends there, or only passes through. */
async function reachedFrom(resolver: AddressResolver, addresses: string[]): Promise<Map<string, boolean>> {
  const reached = new Map<string, boolean>();
  const followed = new Set<unknown>();
  await resolver.targetsOf(addresses);
  for (const start of addresses) {
    // Many tags on one alias all lead the same way.
    const { base, next } = await resolver.lookUp(start);
    if (followed.has(base ?? next ?? start)) continue;
    followed.add(base ?? next ?? start);
    for await (const step of resolver.follow(start)) {
      const name = canonicalAddress(step.address);
      reached.set(name, reached.get(name) || !step.next);
    }
  }
  return reached;
}

/** Gives each copy that the named addresses would no longer lead to, as it is to be planned by itself. */
async function standingAlone(runtime: Runtime, delivery: Delivery, own: Recipient[]): Promise<Recipient[]> {
  const { message, originals = [], destination } = delivery;
  const resolver = new AddressResolver(runtime, { acceptedAt: message.queuedAt });
  const rewrites = rewritesOf(runtime, message, originals);
  const aliases: string[] = [];
  for (const address of rewrites) if ((await resolver.lookUp(address)).next) aliases.push(address);
  const reached = await reachedFrom(resolver, [...originals, ...aliases]);
  const alone: Recipient[] = [];
  for (const each of own.filter(({ viaAlias }) => viaAlias)) {
    const name = canonicalAddress(each.address);
    const { account, next, isUnknown } = await resolver.lookUpTarget(name);
    const isTarget = each.viaAlias === 'target';
    if (await isFormerHolders(runtime, name, message.queuedAt)) alone.push(each);
    else if (!isTarget && (destination || rewrites.length > 0)) continue;
    else if (isTarget && account ? reached.get(name) : reached.has(name)) continue;
    // For a mistyped target, a reroute is the way to send the mail to the mended alias.
    else if (!destination || !isUnknown) alone.push(next && !account ? { ...each, viaAlias: 'alias' } : each);
  }
  return alone;
}

export async function addressesToReplan(runtime: Runtime, delivery: Delivery, own: Recipient[]): Promise<Recipient[]> {
  const { originals } = delivery;
  if (!originals) return own;
  const alone = await standingAlone(runtime, delivery, own);
  const rest = own.filter((each) => !alone.some(({ address }) => address === each.address));
  const uncertain = rest.some((each) => each.uncertain) || undefined;
  const { notify, orcpt } = rest[0] ?? {};
  // With several addresses, nothing says which of them the ORCPT came with.
  const parameters = { notify, orcpt: originals.length === 1 ? orcpt : undefined, uncertain };
  const named = rest.length > 0 ? originals.map((address) => ({ address, ...parameters })) : [];
  return [...named, ...alone];
}
