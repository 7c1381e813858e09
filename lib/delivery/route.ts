import { ROUTE_QUEUE } from '../backend/backend.js';
import { type Accepted, type Details, jobFor, queueFor, type RouteJob } from '../ledger/jobs.js';
import type { Entry } from '../ledger/ledger.js';
import { isWaiting, moved, openRecipients, type Part, type Planned, withoutLease } from '../ledger/part.js';
import type { Message } from '../mail/message.js';
import { decide } from '../routing/decide.js';
import { findDetails } from '../routing/details.js';
import { copyKey, planMessage, withoutRepeats } from '../routing/plan.js';
import type { Runtime } from '../runtime/runtime.js';
import { mapLimited } from '../util/async.js';
import { deadLetter, hasDestination } from './dead-letters.js';
import { reportHold } from './event.js';
import { settle } from './settle.js';
import { forAll } from './transport.js';

async function carryOut(runtime: Runtime, entry: Entry): Promise<unknown> {
  const { action, reason = '' } = entry.part;
  const addresses = openRecipients(entry.part).map(({ address }) => address);
  if (action === 'reroute') return routeAfresh(runtime, entry);
  if (action === 'drop')
    return settle(runtime, entry, forAll(addresses, { status: 'dropped', dsn: '2.0.0', response: reason }));
  if (action === 'bounce')
    return settle(runtime, entry, forAll(addresses, { status: 'bounced', dsn: '5.7.1', response: reason }));
  const hold = (part: Part): Part | undefined =>
    part.action === 'hold' ? moved(part, 'held', runtime.now(), reason) : undefined;
  if (await runtime.ledger.update(entry, hold)) reportHold(runtime, entry.part, addresses, reason);
}

/** Sets parts on their way. Doing it twice does no harm. */
export async function dispatch(runtime: Runtime, entries: Entry[]): Promise<void> {
  await mapLimited(entries, 25, async (entry) => {
    const { part } = entry;
    if (!isWaiting(part)) return;
    if (part.children) return dispatch(runtime, await runtime.ledger.unfold(entry));
    if (openRecipients(part).some(({ cancelled }) => cancelled))
      return runtime.backend.queue.send(ROUTE_QUEUE, [jobFor(part)]);
    if (part.action) return carryOut(runtime, entry);
    if (part.destination === undefined) return deadLetter(runtime, entry, 'no route takes it');
    if (!(await hasDestination(runtime, part))) return deadLetter(runtime, entry, 'its destination has been removed');
    await runtime.backend.queue.send(queueFor(part), [jobFor(part)]);
  });
}

async function plan(
  runtime: Runtime,
  message: Message,
  recipients: Accepted[],
  carried?: Details,
  released?: boolean,
): Promise<Planned[]> {
  const details = await findDetails(runtime, message, carried);
  const decided = await decide(runtime, message, details, recipients, released);
  return planMessage(runtime.config, { envelope: message, message, details }, recipients, { decided, released });
}

function announce(runtime: Runtime, entries: Entry[]): void {
  for (const { part } of entries.filter(({ part }) => part.state === 'queued' && !part.children)) {
    const { message, route, destination, action } = part;
    const log = runtime.log.about('route', message);
    const about = { job_id: message.id, recipients: part.recipients.map(({ address }) => address) };
    if (destination || action) log.event('routed', { ...about, route, destination, action });
    else log.event('notRouted', { ...about, from_email: message.from });
  }
}

export async function routeMessage(runtime: Runtime, { message, recipients, details, hold }: RouteJob): Promise<void> {
  const planned = await plan(
    runtime,
    message,
    hold ? recipients.map((recipient) => ({ ...recipient, hold })) : recipients,
    details,
  );
  const entries = await runtime.ledger.plan(message, planned.length > 1 ? withoutRepeats(planned, new Set()) : planned);
  announce(runtime, entries);
  await dispatch(runtime, entries);
}

/** Puts a part's open recipients through today's rules, less the copies that are finished or on their way. */
export async function routeAfresh(runtime: Runtime, entry: Entry): Promise<void> {
  const part = withoutLease(entry.part);
  const open = openRecipients(part);
  const uncertain = open.some((recipient) => recipient.uncertain) || undefined;
  const added = open.filter((recipient) => recipient.added);
  const asked =
    part.originals?.map((address) => ({ address, uncertain })) ?? open.filter((recipient) => !recipient.added);
  const planned = await plan(runtime, part.message, asked, undefined, part.released);
  // A copy that a rewrite added was nobody's request, so no rule speaks of it, and it stays on its way.
  if (added.length > 0)
    planned.push({ route: part.route, destination: part.destination, treatment: part.treatment, recipients: added });

  const others = (await runtime.ledger.parts(part.message.id))
    .map((other) => other.part)
    .filter(({ name }) => name !== part.name);
  const taken = [...others, { ...part, recipients: part.recipients.filter(({ outcome }) => outcome) }];
  const fresh = withoutRepeats(
    planned,
    new Set(taken.flatMap((each) => each.recipients.map(({ address }) => copyKey(each, address)))),
  );
  const covered = new Set(
    fresh.flatMap(({ recipients, originals = [] }) => [...originals, ...recipients.map(({ address }) => address)]),
  );
  const spare = asked.filter(({ address }) => !covered.has(address));
  if (spare.length > 0)
    fresh.push({
      route: part.route,
      action: 'drop',
      reason: 'its routes lead only where it has already gone',
      recipients: spare,
    });

  const children = await runtime.ledger.replace({ ...entry, part: { ...part, action: undefined } }, fresh);
  if (!children) throw new Error('the ledger entry changed while it was being routed');
  announce(runtime, children);
  await dispatch(runtime, children);
}
