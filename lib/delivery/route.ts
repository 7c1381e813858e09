import { jobFor, queueFor, type RouteJob } from '../ledger/jobs.js';
import type { Entry } from '../ledger/ledger.js';
import { isWaiting, openRecipients, withoutLease } from '../ledger/part.js';
import { planMessage } from '../routing/plan.js';
import type { Runtime } from '../runtime/runtime.js';
import { mapLimited } from '../util/async.js';
import { deadLetter, hasDestination } from './dead-letters.js';

/** Sets new parts on their way. Doing it twice does no harm. */
export async function dispatch(runtime: Runtime, entries: Entry[]): Promise<void> {
  await mapLimited(entries, 25, async (entry) => {
    const { part } = entry;
    if (!isWaiting(part)) return;
    if (part.children) return dispatch(runtime, await runtime.ledger.unfold(entry));
    if (part.destination === undefined) return deadLetter(runtime, entry, 'no route takes it');
    if (!(await hasDestination(runtime, part))) return deadLetter(runtime, entry, 'its destination has been removed');
    await runtime.backend.queue.send(queueFor(part), [jobFor(part)]);
  });
}

export async function routeMessage(runtime: Runtime, { message, recipients }: RouteJob): Promise<void> {
  const planned = planMessage(runtime.config, message.from, recipients);
  await dispatch(runtime, await runtime.ledger.plan(message, planned));
}

/** Puts a part's open recipients through today's rules. False if the part has changed meanwhile. */
export async function routeAfresh(runtime: Runtime, entry: Entry): Promise<boolean> {
  const part = withoutLease(entry.part);
  const planned = planMessage(runtime.config, part.message.from, openRecipients(part));
  const children = await runtime.ledger.replace({ ...entry, part }, planned);
  if (children) await dispatch(runtime, children);
  return children !== undefined;
}
