// The route stage: plans a message, and sets each of its deliveries on its way.

import { ROUTE_QUEUE } from '../backend/backend.js';
import { reportHold } from '../delivery/event.js';
import { settle } from '../delivery/outcomes.js';
import { deadLetter, hasDestination } from '../destinations/dead-letters.js';
import { type Delivery, isWaiting, moved, openRecipients } from '../ledger/delivery.js';
import { jobFor, queueFor, type RouteJob } from '../ledger/jobs.js';
import type { Entry } from '../ledger/ledger.js';
import { planFor } from '../routing/plan-for.js';
import type { Runtime } from '../runtime/runtime.js';
import { forAll } from '../transports/transport.js';
import { mapLimited } from '../util/async.js';
import { replan } from './replan.js';

async function carryOut(runtime: Runtime, entry: Entry): Promise<unknown> {
  const { action, reason = '' } = entry.delivery;
  const addresses = openRecipients(entry.delivery).map(({ address }) => address);
  if (action === 'reroute') return routeAfresh(runtime, entry);
  if (action === 'drop')
    return settle(runtime, entry, forAll(addresses, { status: 'dropped', dsn: '2.0.0', response: reason }));
  if (action === 'bounce')
    return settle(runtime, entry, forAll(addresses, { status: 'bounced', dsn: '5.7.1', response: reason }));
  const hold = (delivery: Delivery): Delivery | undefined =>
    delivery.action === 'hold' ? moved(delivery, 'held', runtime.now(), reason) : undefined;
  if (await runtime.ledger.update(entry, hold)) reportHold(runtime, entry.delivery, addresses, reason);
}

/** Sets deliveries on their way. Doing it twice does no harm. */
export async function dispatch(runtime: Runtime, entries: Entry[]): Promise<void> {
  await mapLimited(entries, 25, async (entry) => {
    const { delivery } = entry;
    if (!isWaiting(delivery)) return;
    if (delivery.children) return dispatch(runtime, await runtime.ledger.unfold(entry));
    if (openRecipients(delivery).some(({ cancelled }) => cancelled))
      return runtime.backend.queue.send(ROUTE_QUEUE, [jobFor(delivery)]);
    if (delivery.action) return carryOut(runtime, entry);
    if (await hasDestination(runtime, delivery))
      return runtime.backend.queue.send(queueFor(delivery), [jobFor(delivery)]);
    if (delivery.mayReroute) return routeAfresh(runtime, entry);
    await deadLetter(runtime, entry, delivery.destination ? 'its destination has been removed' : 'no route takes it');
  });
}

function announce(runtime: Runtime, entries: Entry[]): void {
  for (const { delivery } of entries.filter(({ delivery }) => delivery.state === 'queued' && !delivery.children)) {
    const { message, route, destination, action } = delivery;
    const log = runtime.log.about('route', message);
    const about = { job_id: message.id, recipients: delivery.recipients.map(({ address }) => address) };
    if (destination || action) log.event('routed', { ...about, route, destination, action });
    else log.event('notRouted', { ...about, from_email: message.from });
  }
}

/** Plans a message, and gives its deliveries, which are yet to be dispatched. */
export async function routeMessage(
  runtime: Runtime,
  { message, recipients, details, hold }: RouteJob,
): Promise<Entry[]> {
  const { planned } = await planFor(
    runtime,
    message,
    hold ? recipients.map((recipient) => ({ ...recipient, hold })) : recipients,
    { carried: details },
  );
  const entries = await runtime.ledger.plan(message, planned);
  announce(runtime, entries);
  return entries;
}

export async function routeAfresh(runtime: Runtime, entry: Entry): Promise<void> {
  const children = await replan(runtime, entry);
  // A dead delivery is woken only by the kind of job that its dead-letter queue holds.
  const again = jobFor(entry.delivery, entry.delivery.state === 'dead' || undefined);
  if (!children) return runtime.backend.queue.send(ROUTE_QUEUE, [again], 500 + 1000 * Math.random());
  announce(runtime, children);
  await dispatch(runtime, children);
}
