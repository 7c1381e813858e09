// The way in to routing: finds whom a message is for and what the rules need to know of it, and then plans it.

import { AddressResolver } from '../access/address-resolver.js';
import { filesByRecipient } from '../config/local-domains.js';
import { MAX_DELIVERY_RECIPIENTS, type Planned, type Recipient } from '../ledger/delivery.js';
import type { Accepted } from '../ledger/jobs.js';
import type { Message } from '../mail/message.js';
import type { Runtime } from '../runtime/runtime.js';
import { inGroups } from '../util/async.js';
import { type Addressee, addresseesOf, type Routing } from './addressees.js';
import { withoutRepeats } from './copies.js';
import { decide } from './decide.js';
import { type Asking, findDetails } from './details.js';
import type { Facts } from './match.js';
import { planMessage } from './plan.js';
import type { Route } from './rules.js';

type Options = Omit<Asking, 'recipients'>;

export interface Plan {
  planned: Planned[];
  facts: Facts & { message: Message };
  /** The addresses that the rules were asked about, once aliases were resolved. */
  asked: string[];
  /** By `recipientKey`: the routes that a policy or the route hook chose. */
  decided: Map<string, Route>;
}

/** A route may rewrite an address to an alias, which has no mailbox to file the mail in. */
async function resolveRewritten(
  { config, facts, resolver, released }: Routing & Pick<Plan, 'facts'>,
  delivery: Planned,
  resolved: Set<string>,
): Promise<Planned[]> {
  const isResolved = delivery.recipients.every(({ address }) => resolved.has(address));
  if (isResolved || !filesByRecipient(config, delivery.destination ?? '')) return [delivery];
  const filed: Recipient[] = [];
  const elsewhere: Addressee[] = [];
  for (const recipient of delivery.recipients) {
    for await (const { address, account, next, path } of resolver.follow(recipient.address)) {
      if (next) continue;
      if (path.length === 0) filed.push(recipient);
      else if (account) filed.push({ ...recipient, address, account: undefined });
      else elsewhere.push({ recipient: { ...recipient, address, account: undefined }, originals: delivery.originals });
    }
  }
  return [
    ...inGroups(filed, MAX_DELIVERY_RECIPIENTS).map((group) => ({ ...delivery, recipients: group })),
    ...planMessage(config, facts, elsewhere, released),
  ];
}

export async function planFor(
  runtime: Runtime,
  message: Message,
  recipients: Accepted[],
  options: Options = {},
): Promise<Plan> {
  const { config } = runtime;
  const { released } = options;
  const resolver = new AddressResolver(runtime, { acceptedAt: message.queuedAt });
  const open = recipients.filter(({ hold, returned }) => !hold && !returned);
  const targets = await resolver.targetsOf(open.map(({ address }) => address));
  const everyone = [...recipients, ...targets.map((address) => ({ address }))];
  const details = await findDetails(runtime, message, {
    ...options,
    recipients: everyone.map(({ address }) => address),
  });
  const facts = { envelope: message, message, details };
  const decided = await decide(runtime, message, details, everyone, released);
  const routing = { config, facts, resolver, decided, released };
  const addressees = await addresseesOf(routing, recipients);
  const ordinary = addressees.filter(({ isAlias }) => !isAlias);
  const resolved = new Set(ordinary.map(({ recipient }) => recipient.address));
  const planned: Planned[] = [];
  for (const delivery of planMessage(config, facts, addressees, released))
    planned.push(...(await resolveRewritten(routing, delivery, resolved)));
  const asked = addressees.map(({ recipient }) => recipient.address);
  return { planned: withoutRepeats(config, planned), facts, asked, decided };
}
