// Puts the targets of aliases, tagged addresses and catch-alls in the place of the addresses that were named.

import type { AddressResolver, Step } from '../access/address-resolver.js';
import type { Config } from '../config/schema.js';
import type { Accepted } from '../ledger/jobs.js';
import { recipientKey } from '../mail/address.js';
import type { Message } from '../mail/message.js';
import { type AliasRoutes, aliasRoutesFor, withFiling, withoutSent } from './alias-routes.js';
import { joinAlong, joinRoutes } from './joined-steps.js';
import type { Facts } from './match.js';
import { type Route, routesFor } from './rules.js';

/** Each copy names the addresses that led to it. A thousand tags on a large alias must not multiply by its members. */
const MAX_ORIGINALS = 10_000;

export interface Named {
  recipient: Accepted;
  /** Whom the client named, if that was someone else. */
  originals?: string[] | undefined;
}

/** Someone whom routing is to find a way to. */
export interface Addressee extends Named {
  /** These stand in for the routes that its own address would find. */
  routes?: Route[] | undefined;
}

export interface Routing {
  config: Config;
  facts: Facts & { message: Message };
  resolver: AddressResolver;
  released?: boolean | undefined;
  /** By `recipientKey`: targets to leave out, since an earlier plan has a verdict on them that still stands. */
  settled?: Set<string> | undefined;
}

/** Which routes apply on the way from an address to its targets. */
export interface Way {
  atAlias(address: string): AliasRoutes;
  /** Gives nothing for the routes that the address itself would find. */
  atTarget(address: string, filing: Route | undefined): Route[] | undefined;
}

/** For the addresses that the client named. `decided` has the routes that a policy or the route hook chose. */
export function usualWay({ config, facts, released }: Routing, decided: Map<string, Route>): Way {
  return {
    atAlias: (address) => aliasRoutesFor(config, facts, address, released, decided.get(recipientKey(address))),
    atTarget(address, filing) {
      const chosen = decided.get(recipientKey(address));
      return chosen ? [chosen] : filing && withFiling(config, facts, address, filing, released);
    },
  };
}

/** Recipients whose mail goes the same way from here on, such as one alias with different tags. */
interface Group {
  first: Accepted;
  filing: Route | undefined;
  originals: string[];
}

interface Target {
  address: string;
  routes: Route[] | undefined;
  viaAlias: Accepted['viaAlias'];
  groups: Set<Group>;
}

/** Each alias is asked about once, however many targets it has. */
function remembering({ atAlias, atTarget }: Way): Way {
  const known = new Map<string, AliasRoutes>();
  return {
    atTarget,
    atAlias(address) {
      const found = known.get(address) ?? atAlias(address);
      known.set(address, found);
      return found;
    },
  };
}

/** A held copy keeps the alias's steps, since its target may have left the alias by the time that it is released. */
const withStepsWhileHeld = (routes: Route[] | undefined, filing: Route | undefined): Route[] | undefined =>
  routes?.map((route) => (filing && route.hold && !route.deliver ? joinRoutes(route, filing) : route));

async function targetsOf(
  { config, facts, resolver, released, settled }: Routing,
  groups: Group[],
  way: Way,
): Promise<Target[]> {
  const targets = new Map<string, Target>();
  const isSettled = (address: string): boolean => settled?.has(recipientKey(address)) ?? false;
  const routesOf = async ({ address, next, path }: Step, filing: Route | undefined): Promise<Route[] | undefined> => {
    const routes = next ? way.atAlias(address).routes : way.atTarget(address, filing);
    const previous = path.at(-1) ?? '';
    const sent = way.atAlias(previous).routes;
    if (sent.length === 0 || !(await resolver.lookUp(previous)).base) return routes;
    return withoutSent(config, routes ?? routesFor(config, facts, address, released), sent);
  };
  for (const group of groups) {
    const { address: start, notify, added } = group.first;
    const stopsAt = (address: string): boolean =>
      address !== start && (isSettled(address) || way.atAlias(address).stops);
    for await (const step of resolver.follow(start, stopsAt)) {
      const { address, account, next, path } = step;
      if (path.length === 0 || isSettled(address) || (next && way.atAlias(address).routes.length === 0)) continue;
      const filings = path.map((each) => way.atAlias(each).filing);
      const inherited = joinAlong(filings);
      const filing = account && !next ? inherited : undefined;
      const viaAlias = next ? 'alias' : 'target';
      const filedBy = filing && filings.flatMap((route) => route?.name ?? []);
      const key = JSON.stringify([recipientKey(address), viaAlias, filedBy, notify === 'NEVER', added]);
      const target = targets.get(key) ?? {
        address,
        routes: withStepsWhileHeld(await routesOf(step, filing), inherited),
        viaAlias,
        groups: new Set(),
      };
      if (target.routes?.length === 0) continue;
      targets.set(key, target);
      target.groups.add(group);
    }
  }
  return [...targets.values()];
}

/** Targets with the same originals get the same list, and so can share a delivery. */
function asAddressees(targets: Target[]): Addressee[] {
  const lists = new Map<string, string[]>();
  return targets.map(({ address, routes, viaAlias, groups: [...groups] }) => {
    const share = Math.ceil(MAX_ORIGINALS / targets.length / groups.length);
    const originals = [...new Set(groups.flatMap((group) => group.originals.slice(0, share)))];
    const key = originals.join('\n');
    if (!lists.has(key)) lists.set(key, originals);
    // RFC 3461 §5.2.7.2
    const { notify, orcpt, added } = groups[0]?.first ?? {};
    const uncertain = groups.some(({ first }) => first.uncertain) || undefined;
    const recipient = { address, viaAlias, notify, orcpt, uncertain, added };
    return { recipient, originals: added ? undefined : lists.get(key), routes };
  });
}

export async function addresseesOf(routing: Routing, named: Named[], given: Way): Promise<Addressee[]> {
  const way = remembering(given);
  const addressees: Addressee[] = [];
  const groups = new Map<string | string[], Group[]>();
  for (const { recipient, originals } of named) {
    const { address, hold, returned, notify, added, viaAlias } = recipient;
    // A hold keeps the address as it was written, and the release resolves it. A target that is planned again was resolved
    // before, and its mailbox may be an alias too.
    const { next, base } = hold || returned || viaAlias === 'target' ? {} : await routing.resolver.lookUp(address);
    if (!next) {
      addressees.push({ recipient, originals, routes: way.atTarget(address, undefined) });
      continue;
    }
    const { routes, stops, filing } = way.atAlias(address);
    if (routes.length > 0) addressees.push({ recipient, originals, routes });
    if (stops) continue;
    const alike = groups.get(base ?? next) ?? [];
    groups.set(base ?? next, alike);
    const group = alike.find(
      ({ first, ...other }) =>
        other.filing === filing && first.added === added && (first.notify === 'NEVER') === (notify === 'NEVER'),
    );
    if (group) group.originals.push(...(originals ?? [address]));
    else alike.push({ first: recipient, filing, originals: [...(originals ?? [address])] });
  }
  return [...addressees, ...asAddressees(await targetsOf(routing, [...groups.values()].flat(), way))];
}
