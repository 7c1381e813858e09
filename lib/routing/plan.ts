import type { Config } from '../config/schema.js';
import { MAX_PART_RECIPIENTS, type Planned, type Recipient } from '../ledger/part.js';
import { canonicalAddress } from '../mail/address.js';
import { addressPatterns } from '../mail/wildcard.js';
import { inGroups } from '../util/async.js';
import { derived } from '../util/derived.js';

interface Route {
  name: string;
  deliver: string[];
  matches(from: string, to: string): boolean;
}

const routesOf = derived(({ routes }: Config): Route[] =>
  routes.map(({ name, match, deliver }, index) => {
    const [sender, recipient] = [addressPatterns(match?.from ?? ['*']), addressPatterns(match?.to ?? ['*'])];
    return { name: name ?? `route ${index + 1}`, deliver, matches: (from, to) => sender(from) && recipient(to) };
  }),
);

export function findRoute(config: Config, from: string, to: string): Route | undefined {
  const [sender, recipient] = [canonicalAddress(from), canonicalAddress(to)];
  return routesOf(config).find((route) => route.matches(sender, recipient));
}

export function planMessage(config: Config, from: string, recipients: Recipient[]): Planned[] {
  const byRoute = new Map<Route | undefined, Recipient[]>();
  for (const recipient of recipients) {
    const route = findRoute(config, from, recipient.address);
    if (!byRoute.get(route)?.push(recipient)) byRoute.set(route, [recipient]);
  }
  return [...byRoute].flatMap(([route, taken]) =>
    [...new Set(route?.deliver ?? [undefined])].flatMap((destination) =>
      inGroups(taken, MAX_PART_RECIPIENTS).map((group) => ({
        route: route?.name ?? '',
        destination,
        recipients: group,
      })),
    ),
  );
}
