// Which routes apply to an address that leads to others: an alias, an address with a tag, or one that falls to a
// catch-all. The configuration outranks what is stored, at each such address on the way.

import { filesByRecipient } from '../config/local-domains.js';
import type { Config } from '../config/schema.js';
import { memoize } from '../util/memoize.js';
import { joinRoutes } from './joined-steps.js';
import type { Facts } from './match.js';
import { dependsOnMessage, ownRoutes, type Route, routesFor } from './rules.js';

export interface AliasRoutes {
  /** These take the mail under this very address. */
  routes: Route[];
  /** The mail goes no further. */
  stops: boolean;
  /** This files the mail of the targets that have mailboxes. */
  filing?: Route | undefined;
}

interface Parts {
  filing?: Route;
  rest?: Route | undefined;
  /** Files only the hidden copies. They are the alias's, wherever its targets' mail goes. */
  copying?: Route | undefined;
}

/** Whether a route files mail in the mailbox that the recipient's own address names. */
const filesUnchanged = (config: Config, { deliver = [], rewrite }: Route): boolean =>
  !rewrite?.to && !rewrite?.redirect && deliver.some((name) => filesByRecipient(config, name));

/** A route's mailbox destinations are for the targets. Its others, such as a webhook, get the mail of the alias itself. */
const partsOf = memoize((config: Config) =>
  memoize((route: Route): Parts => {
    if (!filesUnchanged(config, route)) return { rest: route };
    const others = route.deliver?.filter((name) => !filesByRecipient(config, name)) ?? [];
    const deliver = route.deliver?.filter((name) => !others.includes(name));
    const { copy, ...edits } = route.rewrite ?? {};
    return {
      filing: { ...route, deliver, rewrite: route.rewrite && edits },
      rest: others.length > 0 ? { ...route, deliver: others } : undefined,
      copying: copy && { ...route, deliver, rewrite: { ...route.rewrite, to: [] } },
    };
  }),
);

/** `decided` is what a policy or the route hook chose for it. */
export function aliasRoutesFor(
  config: Config,
  facts: Facts,
  address: string,
  released = false,
  decided?: Route,
): AliasRoutes {
  const all = decided ? [decided] : routesFor(config, facts, address, released);
  const own = decided ? all : ownRoutes(config, facts, address, released);
  const last = all.find((route) => !route.continue);
  const isOwn = last !== undefined && own.includes(last);
  const holds = !released && last?.hold;
  // A route that only refuses whatever is left over is not meant for an address that exists.
  const screens = last && (holds || last.drop || last.bounce) && (isOwn || dependsOnMessage(config, last));
  if (last && isOwn && !filesUnchanged(config, last)) return { routes: all, stops: true };
  if (last && screens) {
    // With no destination, its release routes it afresh, and so to the targets.
    const verdict = last.deliver ? { ...last, deliver: undefined } : last;
    return { routes: [...all.slice(0, -1), verdict], stops: true };
  }
  const parts = own.map((route) => partsOf(config)(route));
  return {
    routes: parts.flatMap(({ rest, copying }) => [rest, copying].filter((route) => route !== undefined)),
    stops: false,
    filing: parts.find(({ filing }) => filing)?.filing,
  };
}

/** A target's routes, with `filing` in the place of the one that would file its mail. A route of its own still stands. */
export function withFiling(config: Config, facts: Facts, address: string, filing: Route, released = false): Route[] {
  const { routes, stops } = aliasRoutesFor(config, facts, address, released);
  if (stops) return routes;
  const others = routesFor(config, facts, address, released).filter(({ name }) => name !== filing.name);
  const own = ownRoutes(config, facts, address, released).find((route) => !route.continue);
  const kept = others.filter((route) => route !== own && (route.continue || filing.continue));
  if (!own || own.name === filing.name) return [filing, ...kept];
  return [joinRoutes(own, filing), ...kept];
}

/** A route may match an address both with its tag and without. What it has sent for the one, it does not send again. */
export function withoutSent(config: Config, routes: Route[], sent: Route[]): Route[] {
  return routes.flatMap((route) => {
    const { filing, rest } = partsOf(config)(route);
    const isSent = sent.some(({ name, deliver }) => name === route.name && String(deliver) === String(rest?.deliver));
    return isSent ? (filing ?? []) : route;
  });
}

/** Whether a route might give this very address another way than a mailbox, such as to a webhook. */
export const mayNeedNoMailbox = (config: Config, facts: Facts, address: string): boolean =>
  ownRoutes(config, facts, address, false, true).some(
    (route) => !route.continue && (!route.hold || route.deliver) && !filesUnchanged(config, route),
  );
