import { setMaxListeners } from 'node:events';
import { deadLetterQueue, deliverQueue, ROUTE_QUEUE } from '../lib/backend/backend.js';
import type { EmbeddedBackend } from '../lib/backend/embedded/index.js';
import { named } from '../lib/config/schema.js';
import { Deliverer } from '../lib/delivery/deliverer.js';
import { sweep } from '../lib/delivery/sweep.js';
import { Worker } from '../lib/delivery/worker.js';
import { queuesOf } from '../lib/ledger/jobs.js';
import type { Runtime } from '../lib/runtime/runtime.js';
import { pause } from '../lib/util/async.js';
import { describe } from '../lib/util/errors.js';
import { poll } from './poller.js';

const SWEEP_MS = 15 * 60_000;
const ROUTE_CAPACITY = 64;
/** Jobs in hand for each connection, so that connections stay busy while outcomes wait for the disk. */
const JOBS_PER_CONNECTION = 4;

async function keepHouse(runtime: Runtime, backend: EmbeddedBackend, signal: AbortSignal): Promise<void> {
  while (!signal.aborted) {
    try {
      await sweep(runtime, signal);
      await backend.tidy();
    } catch (error) {
      runtime.log.child('storage').error('sweep failed', { reason: describe(error) });
    }
    const { messages, history } = runtime.config.retention;
    await pause(Math.min(SWEEP_MS, (history - messages) / 2, messages), signal);
  }
}

/** Runs what Lambda runs on AWS, until the signal aborts and the attempts in hand have ended. */
export async function runWorkers(runtime: Runtime, backend: EmbeddedBackend, signal: AbortSignal): Promise<void> {
  setMaxListeners(0, signal);
  const deliverer = new Deliverer(runtime);
  const worker = new Worker(runtime, deliverer.deliver);
  const pollers = new Map<string, Promise<void>>();
  const capacityOf = (queue: string): number => {
    if (queue === ROUTE_QUEUE) return ROUTE_CAPACITY;
    const destination = named(runtime.config.destinations, queue.slice(deliverQueue('').length));
    return JOBS_PER_CONNECTION * (destination?.connections ?? 1);
  };
  // A destination that has been removed may still have jobs.
  const leftOver = backend.queue.names().filter((name) => !name.startsWith(deadLetterQueue('')));
  const housekeeping = keepHouse(runtime, backend, signal);

  while (!signal.aborted) {
    for (const name of [...queuesOf(runtime.config), ...leftOver]) {
      if (pollers.has(name)) continue;
      const poller = poll({
        queues: runtime.backend.queue,
        name,
        capacity: () => capacityOf(name),
        process: (job) => worker.process(name, job, () => !signal.aborted),
        log: runtime.log.child('queue'),
        signal,
      });
      pollers.set(name, poller);
    }
    await pause(250, signal);
  }
  await Promise.all([housekeeping, ...pollers.values()]);
  await deliverer.close();
}
