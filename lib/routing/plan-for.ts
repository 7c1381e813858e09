// The way in to routing: finds whom a message is for and what the rules need to know of it, and then plans it.

import { AddressResolver } from '../access/address-resolver.js';
import { filesByRecipient } from '../config/local-domains.js';
import { MAX_DELIVERY_RECIPIENTS, type Planned } from '../ledger/delivery.js';
import type { Accepted } from '../ledger/jobs.js';
import type { Message } from '../mail/message.js';
import type { Runtime } from '../runtime/runtime.js';
import { inGroups } from '../util/async.js';
import { type Addressee, addresseesOf, resolveRecipients } from './addressees.js';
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
  /** By address: the routes that a policy or the route hook chose. */
  decided: Map<string, Route>;
}

export async function planFor(
  runtime: Runtime,
  message: Message,
  recipients: Accepted[],
  options: Options = {},
): Promise<Plan> {
  const { config } = runtime;
  const { released } = options;
  const resolver = new AddressResolver(runtime);
  const resolved = await resolveRecipients(resolver, recipients);
  const everyone = [...recipients, ...[...new Set(resolved.map(({ targets }) => targets ?? []))].flat()];
  const details = await findDetails(runtime, message, {
    ...options,
    recipients: everyone.map(({ address }) => address),
  });
  const facts = { envelope: message, message, details };
  const addressees = addresseesOf(config, facts, resolved, released);
  const asked = new Map<string, Accepted>();
  for (const { recipient } of addressees) if (!asked.has(recipient.address)) asked.set(recipient.address, recipient);
  const decided = await decide(runtime, message, details, [...asked.values()], released);
  const planned = planMessage(config, facts, addressees, { decided, released });

  const resolveRewritten = async (delivery: Planned): Promise<Planned[]> => {
    const rewritten = delivery.recipients.filter(({ address }) => !asked.has(address));
    if (rewritten.length === 0 || !filesByRecipient(config, delivery.destination ?? '')) return [delivery];
    const filed = delivery.recipients.filter(({ address }) => asked.has(address));
    const elsewhere: Addressee[] = [];
    for (const { recipient, targets } of await resolveRecipients(resolver, rewritten)) {
      if (!targets) filed.push(recipient);
      for (const { address, account } of targets ?? []) {
        if (account) filed.push({ ...recipient, address, account });
        else elsewhere.push({ recipient: { ...recipient, address }, originals: delivery.originals });
      }
    }
    return [
      ...inGroups(filed, MAX_DELIVERY_RECIPIENTS).map((group) => ({ ...delivery, recipients: group })),
      ...planMessage(config, facts, elsewhere, { released }),
    ];
  };
  // A route may rewrite an address to an alias, which has no mailbox to file the mail in.
  const all: Planned[] = [];
  for (const delivery of planned) all.push(...(await resolveRewritten(delivery)));
  return { planned: withoutRepeats(config, all), facts, asked: [...asked.keys()], decided };
}
