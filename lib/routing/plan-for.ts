// The way in to routing: finds whom a message is for and what the rules need to know of it, and then plans it.

import { AddressResolver } from '../access/address-resolver.js';
import type { Planned } from '../ledger/delivery.js';
import type { Accepted } from '../ledger/jobs.js';
import type { Message } from '../mail/message.js';
import type { Runtime } from '../runtime/runtime.js';
import { addresseesOf, type Routing, usualWay } from './addressees.js';
import { withoutRepeats } from './copies.js';
import { decide } from './decide.js';
import { type Asking, findDetails } from './details.js';
import type { Facts } from './match.js';
import { planMessage } from './plan.js';
import { resolveRewritten } from './rewritten.js';
import type { Route } from './rules.js';

type Options = Omit<Asking, 'recipients'> & Pick<Routing, 'settled'>;

export interface Plan {
  planned: Planned[];
  facts: Facts & { message: Message };
  /** The addresses that the rules were asked about, once aliases were resolved. */
  asked: string[];
  /** By `recipientKey`: the routes that a policy or the route hook chose. */
  decided: Map<string, Route>;
}

export async function planFor(
  runtime: Runtime,
  message: Message,
  recipients: Accepted[],
  options: Options = {},
): Promise<Plan> {
  const { config } = runtime;
  const { released, settled } = options;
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
  const routing = { config, facts, resolver, released, settled };
  const named = recipients.map((recipient) => ({ recipient }));
  const addressees = await addresseesOf(routing, named, usualWay(routing, decided));
  const planned = await resolveRewritten(routing, planMessage(config, facts, addressees, released));
  const asked = addressees.map(({ recipient }) => recipient.address);
  return { planned: withoutRepeats(config, planned), facts, asked, decided };
}
