// A route may rewrite an address to an alias, which has no mailbox to file the mail in. That route then files the copies
// of the alias's targets, except where another route guards an address on the way.

import { filesByRecipient } from '../config/local-domains.js';
import { originalsOf, type Planned } from '../ledger/delivery.js';
import { addresseesOf, type Named, type Routing, type Way } from './addressees.js';
import { aliasRoutesFor } from './alias-routes.js';
import { adHoc, planMessage } from './plan.js';
import type { Route } from './rules.js';

/** Deliveries that differ only in whom they are for. */
interface Batch {
  delivery: Planned;
  named: Named[];
}

/** `applied` are the routes that have led here. None applies twice, so two rewrites cannot make a loop. */
function wayFor({ config, facts, released }: Routing, filing: Route, applied: string[], named: Named[]): Way {
  // These were not rewritten, and have met their routes already.
  const routed = new Set(named.flatMap(({ originals = [] }) => originals));
  const guardOf = (address: string): Route[] => {
    const { routes, stops } = aliasRoutesFor(config, facts, address, released);
    return stops && !routed.has(address) ? routes.slice(-1).filter(({ name }) => !applied.includes(name)) : [];
  };
  return {
    atAlias(address) {
      const routes = guardOf(address);
      return { routes, stops: routes.length > 0, filing };
    },
    atTarget: (address, files) => files && [guardOf(address)[0] ?? files],
  };
}

export async function resolveRewritten(
  routing: Routing,
  planned: Planned[],
  applied: string[] = [],
): Promise<Planned[]> {
  const { config, facts, resolver, released } = routing;
  const resolved: Planned[] = [];
  const batches = new Map<string, Batch>();
  for (const delivery of planned) {
    const files = filesByRecipient(config, delivery.destination ?? '');
    const named: Named[] = [];
    // A target with a mailbox of the alias's own name has been resolved already.
    for (const recipient of files ? delivery.recipients.filter(({ viaAlias }) => viaAlias !== 'target') : [])
      if ((await resolver.lookUp(recipient.address)).next)
        named.push({ recipient, originals: originalsOf(delivery, recipient) });
    const recipients = delivery.recipients.filter((each) => !named.some(({ recipient }) => recipient === each));
    if (recipients.length > 0) resolved.push(named.length > 0 ? { ...delivery, recipients } : delivery);
    if (named.length === 0) continue;
    const key = JSON.stringify({ ...delivery, recipients: undefined, originals: undefined });
    if (!batches.get(key)?.named.push(...named)) batches.set(key, { delivery, named });
  }
  for (const { delivery, named } of batches.values()) {
    const used = [...applied, delivery.route];
    const filing = adHoc(delivery.route, { deliver: [delivery.destination ?? ''] });
    const addressees = await addresseesOf(routing, named, wayFor(routing, filing, used, named));
    const filed = addressees.filter(({ routes }) => routes?.[0] === filing);
    for (const { recipients, originals } of planMessage(config, facts, filed, released))
      resolved.push({ ...delivery, recipients, originals });
    const others = addressees.filter(({ routes }) => routes?.[0] !== filing);
    const further = planMessage(config, facts, others, released);
    const again = await resolveRewritten(
      routing,
      further.filter(({ route }) => !used.includes(route)),
      used,
    );
    const { action, reason } = delivery;
    // A hold on the rewritten mail is a hold on every target.
    for (const each of [...further.filter(({ route }) => used.includes(route)), ...again])
      resolved.push(action && !each.action ? { ...each, action, reason } : each);
  }
  return resolved;
}
