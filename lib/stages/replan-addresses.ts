// The addresses to plan again: those that the client named, unless they no longer lead to whom a copy was for.

import { AddressResolver } from '../access/address-resolver.js';
import { isFormerHolders } from '../access/former-holder.js';
import type { Delivery, Recipient } from '../ledger/delivery.js';
import { canonicalAddress } from '../mail/address.js';
import { routesFor } from '../routing/rules.js';
import type { Runtime } from '../runtime/runtime.js';

export async function addressesToReplan(runtime: Runtime, delivery: Delivery, own: Recipient[]): Promise<Recipient[]> {
  const { message, originals, destination } = delivery;
  if (!originals) return own;
  const isRewritten = (address: string): boolean =>
    routesFor(runtime.config, { envelope: message }, address, false, true).some(
      ({ rewrite }) => rewrite?.to ?? rewrite?.redirect,
    );
  const followsAlias = originals.some(isRewritten);
  const resolver = new AddressResolver(runtime, { acceptedAt: message.queuedAt });
  const reached = followsAlias ? undefined : new Set((await resolver.targetsOf(originals)).map(canonicalAddress));
  const standsAlone = async ({ address, viaAlias }: Recipient): Promise<boolean> => {
    if (!viaAlias) return false;
    if (await isFormerHolders(runtime, address, message.queuedAt)) return true;
    if (!reached || reached.has(canonicalAddress(address))) return false;
    // For a mistyped target, a reroute is the way to send the mail to the mended alias.
    return !destination || !(await resolver.lookUpTarget(canonicalAddress(address))).isUnknown;
  };
  const alone: Recipient[] = [];
  for (const each of own) if (await standsAlone(each)) alone.push(each);
  const rest = own.filter((each) => !alone.includes(each));
  const uncertain = rest.some((each) => each.uncertain) || undefined;
  const { notify, orcpt } = rest[0] ?? {};
  // With several addresses, nothing says which of them the ORCPT came with.
  const parameters = { notify, orcpt: originals.length === 1 ? orcpt : undefined, uncertain };
  const named = rest.length > 0 ? originals.map((address) => ({ address, ...parameters })) : [];
  return [...named, ...alone];
}
