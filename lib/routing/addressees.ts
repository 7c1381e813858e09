// Puts the targets of aliases, tagged addresses and catch-alls in the place of the addresses that the client named.

import type { AddressResolver } from '../access/address-resolver.js';
import type { Config } from '../config/schema.js';
import type { Accepted } from '../ledger/jobs.js';
import { recipientKey } from '../mail/address.js';
import { type AliasRoutes, aliasRoutesFor, withFiling } from './alias-routes.js';
import type { Facts } from './match.js';
import type { Route } from './rules.js';

/** Each copy names the addresses that led to it. A thousand tags on a large alias must not multiply by its members. */
const MAX_ORIGINALS = 10_000;

/** Someone whom routing is to find a way to. */
export interface Addressee {
  recipient: Accepted;
  /** Whom the client named, if that was someone else. */
  originals?: string[] | undefined;
  /** These stand in for the routes that its own address would find. */
  routes?: Route[] | undefined;
  /** It leads to other addresses, so it has no mailbox to file the mail in. */
  isAlias?: boolean;
}

export interface Routing {
  config: Config;
  facts: Facts;
  resolver: AddressResolver;
  /** By `recipientKey`: the route that a policy or the route hook chose. */
  decided: Map<string, Route>;
  released?: boolean | undefined;
}

/** Recipients whose mail goes the same way from here on, such as one alias with different tags. */
interface Group {
  first: Accepted;
  filing: Route | undefined;
  addresses: string[];
}

interface Target {
  address: string;
  routes: Route[] | undefined;
  isAlias: boolean;
  groups: Set<Group>;
}

type RoutesAt = (address: string) => AliasRoutes;

function routesAtOf({ config, facts, decided, released }: Routing): RoutesAt {
  const known = new Map<string, AliasRoutes>();
  return (address) => {
    const found =
      known.get(address) ?? aliasRoutesFor(config, facts, address, released, decided.get(recipientKey(address)));
    known.set(address, found);
    return found;
  };
}

async function targetsOf(routing: Routing, groups: Group[], routesAt: RoutesAt): Promise<Target[]> {
  const { config, facts, resolver, decided, released } = routing;
  const targets = new Map<string, Target>();
  for (const group of groups) {
    for await (const step of resolver.follow(group.first.address, (address) => routesAt(address).stops)) {
      const { address, account, next, path } = step;
      if (path.length === 0 || (next && routesAt(address).routes.length === 0)) continue;
      const filing = account && !next ? path.map((each) => routesAt(each).filing).find(Boolean) : undefined;
      const { notify, added } = group.first;
      const key = JSON.stringify([recipientKey(address), !next, filing?.name, notify === 'NEVER', added]);
      const routesOf = (): Route[] | undefined => {
        if (next) return routesAt(address).routes;
        const chosen = decided.get(recipientKey(address));
        return chosen ? [chosen] : filing && withFiling(config, facts, address, filing, released);
      };
      const target = targets.get(key) ?? { address, routes: routesOf(), isAlias: Boolean(next), groups: new Set() };
      targets.set(key, target);
      target.groups.add(group);
    }
  }
  return [...targets.values()];
}

/** Targets with the same originals get the same list, and so can share a delivery. */
function asAddressees(targets: Target[]): Addressee[] {
  const lists = new Map<string, string[]>();
  return targets.map(({ address, groups: [...groups], ...rest }) => {
    const share = Math.ceil(MAX_ORIGINALS / targets.length / groups.length);
    const originals = groups.flatMap(({ addresses }) => addresses.slice(0, share));
    const key = originals.join('\n');
    if (!lists.has(key)) lists.set(key, originals);
    const { notify, added } = groups[0]?.first ?? {};
    const uncertain = groups.some(({ first }) => first.uncertain) || undefined;
    return { recipient: { address, notify, uncertain, added }, originals: added ? undefined : lists.get(key), ...rest };
  });
}

export async function addresseesOf(routing: Routing, recipients: Accepted[]): Promise<Addressee[]> {
  const routesAt = routesAtOf(routing);
  const addressees: Addressee[] = [];
  const groups = new Map<string | string[], Group[]>();
  for (const recipient of recipients) {
    const { address, hold, returned, notify, added } = recipient;
    // A hold keeps the address as it was written, and the release resolves it.
    const { next, base } = hold || returned ? {} : await routing.resolver.lookUp(address);
    if (!next) {
      const chosen = routing.decided.get(recipientKey(address));
      addressees.push({ recipient, routes: chosen && [chosen] });
      continue;
    }
    const { routes, stops, filing } = routesAt(address);
    if (routes.length > 0) addressees.push({ recipient, routes, isAlias: true });
    if (stops) continue;
    const alike = groups.get(base ?? next) ?? [];
    groups.set(base ?? next, alike);
    const group = alike.find(
      ({ first, ...other }) =>
        other.filing === filing && first.added === added && (first.notify === 'NEVER') === (notify === 'NEVER'),
    );
    if (group) group.addresses.push(address);
    else alike.push({ first: recipient, filing, addresses: [address] });
  }
  return [...addressees, ...asAddressees(await targetsOf(routing, [...groups.values()].flat(), routesAt))];
}
