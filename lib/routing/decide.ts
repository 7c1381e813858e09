// The routes that policies and the route hook choose, ahead of the rules.

import * as z from 'zod';
import { returnPath } from '../config/references.js';
import { named } from '../config/schema.js';
import { list } from '../config/values.js';
import type { Accepted } from '../ledger/jobs.js';
import { recipientKey } from '../mail/address.js';
import type { Message } from '../mail/message.js';
import type { MessageFacts } from '../runtime/hooks.js';
import type { Runtime } from '../runtime/runtime.js';
import { mapLimited, within } from '../util/async.js';
import { describe } from '../util/errors.js';
import { adHoc } from './plan.js';
import type { Route } from './rules.js';

const reason = z.string().min(1).max(400);
const verdictSchema = z
  .union(
    [
      z.strictObject({ deliver: list(z.string()) }),
      z.strictObject({ drop: reason }),
      z.strictObject({ hold: reason }),
      z.strictObject({ bounce: reason }),
    ],
    {
      error: 'it must give nothing, or one of deliver, drop, hold and bounce',
    },
  )
  .nullish();

async function askRouteHook(
  { config, hooks, log }: Runtime,
  message: Message,
  details: MessageFacts,
  recipient: string,
): Promise<Partial<Route> | undefined> {
  const { id, from, client, listener, user, attributes } = message;
  const context = {
    ...details,
    id,
    from,
    recipient,
    client,
    listener,
    user,
    attributes: { ...attributes },
    log: log.about('hook', message).child('hook', { hook: 'route' }),
  };
  try {
    const verdict: Partial<Route> | undefined =
      verdictSchema.parse(await within(config.limits.hookTime, 'it', Promise.resolve(hooks.route?.(context)))) ??
      undefined;
    const unknown = verdict?.deliver?.find((name) => !named(config.destinations, name));
    if (unknown !== undefined) throw new Error(`there is no destination "${unknown}"`);
    return verdict;
  } catch (error) {
    throw new Error(
      `the route hook failed: ${error instanceof z.ZodError ? error.issues[0]?.message : describe(error)}`,
    );
  }
}

/** By `recipientKey`, the recipients whose way a policy or the route hook has settled. Those with the same answer share a route. */
export async function decide(
  runtime: Runtime,
  message: Message,
  details: MessageFacts | undefined,
  recipients: Accepted[],
  released = false,
): Promise<Map<string, Route>> {
  const decided = new Map<string, Route>();
  const shared = new Map<string, Route>();
  const settle = (address: string, route: Route): void => {
    const key = JSON.stringify(route);
    shared.set(key, shared.get(key) ?? route);
    decided.set(recipientKey(address), shared.get(key) ?? route);
  };
  for (const { address, hold, returned } of recipients) {
    const back = returned && returnPath(runtime.config);
    if (hold) settle(address, adHoc('policy', { hold }));
    else if (back) settle(address, adHoc('srs', { deliver: [back] }));
  }
  if (!runtime.hooks.route || !details) return decided;
  const undecided = new Map<string, string>();
  for (const { address } of recipients) {
    const key = recipientKey(address);
    if (!decided.has(key) && !undecided.has(key)) undecided.set(key, address);
  }
  await mapLimited([...undecided.values()], 25, async (address) => {
    const verdict = await askRouteHook(runtime, message, details, address);
    if (verdict && !(released && verdict.hold)) settle(address, adHoc('hook', verdict));
  });
  return decided;
}
