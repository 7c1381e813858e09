// Turns each recipient's routes into deliveries.

import { membersOf } from '../config/destinations.js';
import { passThroughOf, relays } from '../config/references.js';
import { type Config, named } from '../config/schema.js';
import { MAX_DELIVERY_RECIPIENTS, type Planned, type Recipient, type Treatment } from '../ledger/delivery.js';
import { canonicalAddress, canonicalDomainOf } from '../mail/address.js';
import { filledAddress, keepsPieces } from '../mail/address-template.js';
import type { Message } from '../mail/message.js';
import { inGroups } from '../util/async.js';
import type { Addressee } from './addressees.js';
import type { Facts } from './match.js';
import { NOBODY, type Route, routesFor } from './rules.js';

export const adHoc = (name: string, action: Partial<Route>): Route => ({ name, continue: false, ...action });

const UNROUTED = adHoc('', {});
/** Nobody could act on a dead letter for a report, and RFC 5321 §6.1 lets it go. */
const UNROUTED_REPORT = adHoc('', { drop: 'no route takes this delivery report' });

function rewritten({ rewrite }: Route, taken: Recipient[]): Pick<Planned, 'recipients' | 'originals'> {
  const { defaultTo = [] } = rewrite ?? {};
  const [to, redirect, copy = []] = [rewrite?.to, rewrite?.redirect, rewrite?.copy].map((templates) =>
    templates?.map((template) => filledAddress(template, taken[0]?.address ?? '')),
  );
  const replacements = redirect ?? to ?? (taken[0]?.address === NOBODY ? defaultTo : undefined);
  if (!replacements && copy.length === 0) return { recipients: taken };
  const viaAlias = taken[0]?.viaAlias && ('alias' as const);
  const main = replacements?.map((address) => ({ address, notify: taken[0]?.notify, viaAlias })) ?? taken;
  const present = new Set(main.map(({ address }) => canonicalAddress(address)));
  // A report on a hidden copy would tell the sender of it.
  const copies = copy
    .filter((address) => !present.has(canonicalAddress(address)))
    .map((address) => ({ address, notify: 'NEVER', added: true }));
  return { recipients: [...main, ...copies], originals: replacements && taken.map(({ address }) => address) };
}

function treatmentOf({ rewrite = {}, http, content, labels }: Route, message: Message): Treatment | undefined {
  const { headers, subjectPrefix, redirect } = rewrite;
  const from = rewrite.from && filledAddress(rewrite.from, message.from);
  const edits = from || headers || subjectPrefix ? { from, headers, subjectPrefix } : undefined;
  return edits || http || content || labels || redirect
    ? { edits, http, content, labels, redirected: redirect && true }
    : undefined;
}

/** Anyone with an account upstream can log in by pass-through, so such mail may leave by that account alone. */
function confined(config: Config, message: Message, destination: string): string {
  if (!message.passThrough || !relays(config, destination)) return destination;
  const isThere = named(config.destinations, message.passThrough)?.type === 'smtp';
  return (!isThere && passThroughOf(config, message)?.destination) || message.passThrough;
}

/** In direct delivery, one domain must not wait for another. */
function groupsFor(config: Config, destination: string | undefined, recipients: Recipient[]): Recipient[][] {
  const isDirect =
    destination && membersOf(config, destination).some((name) => named(config.destinations, name)?.type === 'mx');
  if (!isDirect) return inGroups(recipients, MAX_DELIVERY_RECIPIENTS);
  const byDomain = new Map<string, Recipient[]>();
  for (const recipient of recipients) {
    const domain = canonicalDomainOf(recipient.address);
    if (!byDomain.get(domain)?.push(recipient)) byDomain.set(domain, [recipient]);
  }
  return [...byDomain.values()].flatMap((group) => inGroups(group, MAX_DELIVERY_RECIPIENTS));
}

function deliveriesOf(
  config: Config,
  message: Message,
  route: Route,
  taken: Recipient[],
  released: boolean,
): Planned[] {
  const { to = [], redirect = [], copy = [] } = route.rewrite ?? {};
  if (taken.length > 1 && [...to, ...redirect, ...copy].some(keepsPieces))
    return taken.flatMap((recipient) => deliveriesOf(config, message, route, [recipient], released));
  const hold = released ? undefined : route.hold;
  const reason = hold ?? route.drop ?? route.bounce;
  const action = hold ? 'hold' : route.drop ? 'drop' : route.bounce ? 'bounce' : undefined;
  const { recipients, originals } = rewritten(route, taken);
  const destinations = new Set(route.deliver?.map((name) => confined(config, message, name)) ?? [undefined]);
  const treatment = treatmentOf(route, message);
  return [...destinations].flatMap((destination) =>
    groupsFor(config, destination, recipients).map(
      (group): Planned => ({ route: route.name, destination, action, reason, treatment, originals, recipients: group }),
    ),
  );
}

/** The plan may have two copies for one mailbox, which `withoutRepeats` takes out. Nothing holds `released` mail. */
export function planMessage(
  config: Config,
  facts: Facts & { message: Message },
  addressees: Addressee[],
  released = false,
): Planned[] {
  const unrouted = facts.message.kind === 'report' ? UNROUTED_REPORT : UNROUTED;
  const byRoute = new Map<Route, Map<string[] | undefined, Recipient[]>>();
  for (const addressee of addressees) {
    const { hold: _, ...recipient } = addressee.recipient;
    const routes = addressee.routes ?? routesFor(config, facts, recipient.address, released);
    for (const route of routes.length > 0 ? routes : [unrouted]) {
      const byOriginals = byRoute.get(route) ?? new Map<string[] | undefined, Recipient[]>();
      byRoute.set(route, byOriginals);
      if (!byOriginals.get(addressee.originals)?.push(recipient)) byOriginals.set(addressee.originals, [recipient]);
    }
  }
  return [...byRoute].flatMap(([route, byOriginals]) =>
    [...byOriginals].flatMap(([originals, taken]) =>
      deliveriesOf(config, facts.message, route, taken, released).map((delivery) =>
        originals ? { ...delivery, originals } : delivery,
      ),
    ),
  );
}
