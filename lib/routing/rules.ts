import { asksOnlyRecipient, type Match } from '../config/match.js';
import type { RouteConfig } from '../config/routes.js';
import type { Config } from '../config/schema.js';
import { canonicalAddress, canonicalDomainOf } from '../mail/address.js';
import { memoize } from '../util/memoize.js';
import { type Answer, compileMatch, type Facts, type Test } from './match.js';

export type Route = Omit<RouteConfig, 'name' | 'match'> & { name: string };

/** Stands for the recipient of a message whose client named none. */
export const NOBODY = '';

const rulesOf = memoize(({ routes }: Config): { route: Route; match: Match; test: Test }[] =>
  routes.map(({ name, match = {}, ...rest }, index) => ({
    route: { ...rest, name: name ?? `route ${index + 1}` },
    match,
    test: compileMatch(match),
  })),
);

/** Each route that is asked about a recipient, with its answer, up to the one that settles it. */
export function* consult(
  config: Config,
  facts: Facts,
  address: string,
  released = false,
): Generator<{ route: Route; answer: Answer }> {
  const to = canonicalAddress(address);
  for (const { route, test } of rulesOf(config)) {
    if (released && route.hold && !route.deliver) continue;
    const answer = address === NOBODY && !route.rewrite?.defaultTo ? 'defaultTo' : test(facts, to);
    yield { route, answer };
    if (answer === true && !route.continue) return;
  }
}

/** The first route that might take a recipient, as far as the envelope can tell. */
export function foresee(config: Config, facts: Facts, address: string): { route: Route; certain: boolean } | undefined {
  for (const { route, answer } of consult(config, facts, address))
    if (typeof answer !== 'string') return { route, certain: answer === true };
}

/** The routes that take a recipient. With `orMight`, also those that the facts cannot yet rule out. */
export function routesFor(config: Config, facts: Facts, address: string, released = false, orMight = false): Route[] {
  return [...consult(config, facts, address, released)].flatMap(({ route, answer }) =>
    answer === true || (orMight && answer === undefined) ? route : [],
  );
}

/** A local part that no pattern is written for. */
const ANYONE = '\u0001';

/** The routes that single an address out: they take it, and not just any address at its domain. */
export function ownRoutes(config: Config, facts: Facts, address: string, released = false, orMight = false): Route[] {
  const common = routesFor(config, facts, `${ANYONE}@${canonicalDomainOf(address)}`, released, orMight);
  return routesFor(config, facts, address, released, orMight).filter((route) => !common.includes(route));
}

/** Whether a route asks more of a message than whom it is for. */
export const dependsOnMessage = (config: Config, route: Route): boolean =>
  rulesOf(config).some((rule) => rule.route === route && !asksOnlyRecipient(rule.match));
