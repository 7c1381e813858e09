import { setMaxListeners } from 'node:events';
import { deadLetterQueue, deliverQueue, PUSH_QUEUE, ROUTE_QUEUE } from '../lib/backend/backend.js';
import type { EmbeddedBackend } from '../lib/backend/embedded/index.js';
import { connectionsOf } from '../lib/config/destinations.js';
import { named } from '../lib/config/schema.js';
import { Deliverer } from '../lib/delivery/deliverer.js';
import { unparkIfResumed } from '../lib/destinations/pause.js';
import { queuesOf } from '../lib/ledger/jobs.js';
import { PushWorker } from '../lib/notices/push.js';
import { sendStartupMessage } from '../lib/notices/startup-message.js';
import type { Runtime } from '../lib/runtime/runtime.js';
import { sweep } from '../lib/stages/sweep.js';
import { type Shortcut, Worker } from '../lib/stages/worker.js';
import { pause } from '../lib/util/async.js';
import { describe } from '../lib/util/errors.js';
import { poll } from './poller.js';

const SWEEP_MS = 15 * 60_000;
const ROUTE_CAPACITY = 64;
const PUSH_CAPACITY = 64;
/** Jobs in hand for each connection, so that connections stay busy while outcomes wait for the disk. */
const JOBS_PER_CONNECTION = 4;

const RESUME_CHECK_MS = 500;

/** Does a chore at once, and again after each rest, whether or not it failed. */
async function repeat(
  { log }: Runtime,
  signal: AbortSignal,
  chore: () => Promise<unknown>,
  rest: () => number,
): Promise<void> {
  for (; !signal.aborted; await pause(rest(), signal)) {
    await chore().catch((error: unknown) => log.child('storage').error('sweep failed', { reason: describe(error) }));
  }
}

function keepHouse(runtime: Runtime, backend: EmbeddedBackend, signal: AbortSignal): Promise<unknown> {
  const betweenSweeps = (): number => {
    const { messages, history } = runtime.config.retention;
    return Math.min(SWEEP_MS, (history - messages) / 2, messages);
  };
  return Promise.all([
    sendStartupMessage(runtime).catch((error: unknown) =>
      runtime.log.error('startup message failed', { reason: describe(error) }),
    ),
    repeat(runtime, signal, () => sweep(runtime, signal).then(backend.tidy), betweenSweeps),
    repeat(
      runtime,
      signal,
      () => unparkIfResumed(runtime, signal),
      () => RESUME_CHECK_MS,
    ),
  ]);
}

/** Runs what Lambda runs on AWS, until the signal aborts and the attempts in hand have ended. */
export async function runWorkers(runtime: Runtime, backend: EmbeddedBackend, signal: AbortSignal): Promise<void> {
  setMaxListeners(0, signal);
  const deliverer = new Deliverer(runtime);
  const roomAt = (name: string): number =>
    JOBS_PER_CONNECTION * connectionsOf(named(runtime.config.destinations, name));
  /** By destination: the deliveries that took the shortcut. They leave their room in the route queue to others. */
  const taken = new Map<string, number>();
  const routing = { inShortcut: 0, onRoom: (): void => undefined };
  const count = (name: string, change: number): void => {
    taken.set(name, (taken.get(name) ?? 0) + change);
    routing.inShortcut += change;
    routing.onRoom();
  };
  const shortcut: Shortcut = (entry, hasTime) => {
    const { destination: name = '', recipients } = entry.delivery;
    const isOpen = named(runtime.config.destinations, name) && (taken.get(name) ?? 0) < roomAt(name);
    if (!isOpen || recipients.some(({ cancelled }) => cancelled)) return undefined;
    count(name, 1);
    return deliverer.deliver(entry, hasTime).finally(() => count(name, -1));
  };
  const worker = new Worker(runtime, deliverer.deliver, shortcut);
  const pollers = new Map<string, Promise<void>>();
  const capacityOf = (queue: string): number =>
    queue === ROUTE_QUEUE ? ROUTE_CAPACITY + routing.inShortcut : roomAt(queue.slice(deliverQueue('').length));
  // A destination that has been removed may still have jobs.
  const leftOver = backend.queue.names().filter((name) => name !== PUSH_QUEUE && !name.startsWith(deadLetterQueue('')));
  const housekeeping = keepHouse(runtime, backend, signal);
  const common = { queues: runtime.backend.queue, log: runtime.log.child('queue'), signal };
  const pushes = poll({
    ...common,
    name: PUSH_QUEUE,
    capacity: () => PUSH_CAPACITY,
    process: new PushWorker(runtime).process,
  });

  while (!signal.aborted) {
    for (const name of [...queuesOf(runtime.config), ...leftOver]) {
      if (pollers.has(name)) continue;
      const poller = poll({
        ...common,
        name,
        capacity: () => capacityOf(name),
        whenFull: name === ROUTE_QUEUE ? (wake) => Object.assign(routing, { onRoom: wake }) : undefined,
        process: (job) => worker.process(name, job, () => !signal.aborted),
      });
      pollers.set(name, poller);
    }
    await pause(250, signal);
  }
  await Promise.all([housekeeping, pushes, ...pollers.values()]);
  await deliverer.close();
}
