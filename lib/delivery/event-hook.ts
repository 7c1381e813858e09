import { jobFor, queueFor } from '../ledger/jobs.js';
import type { Part } from '../ledger/part.js';
import type { Runtime } from '../runtime/runtime.js';
import type { DeliveryEvent } from '../telemetry/events.js';
import { mapLimited } from '../util/async.js';
import { idDerivedFrom, storeOwn } from './inject.js';

/** Queues each event for the `events` destination, as a small message whose body is its JSON. */
export async function postEvents(runtime: Runtime, { message, name }: Part, events: DeliveryEvent[]): Promise<void> {
  const settings = runtime.config.events;
  if (!settings || message.kind === 'event') return;
  const wanted = events.filter(({ status }) => settings.statuses.includes(status));
  await mapLimited(wanted, 25, async (event) => {
    const id = idDerivedFrom(message.id, name, event.recipient, event.status, event.attempt);
    const json = JSON.stringify({ type: `email.${event.status}`, timestamp: event.logged_at, data: event });
    const own = {
      id,
      from: '',
      subject: `email.${event.status}`,
      connectionId: message.connectionId,
      kind: 'event' as const,
    };
    const stored = await storeOwn(runtime, own, Buffer.from(`Content-Type: application/json\r\n\r\n${json}`));
    const planned = {
      route: 'events',
      destination: settings.destination,
      recipients: [{ address: settings.destination }],
    };
    for (const { part } of await runtime.ledger.plan(stored, [planned]))
      await runtime.backend.queue.send(queueFor(part), [jobFor(part)]);
  });
}
