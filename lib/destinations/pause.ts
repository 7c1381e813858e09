import { type Delivery, moved } from '../ledger/delivery.js';
import type { Entry } from '../ledger/ledger.js';
import { changeAndWake } from '../ledger/wake.js';
import type { Runtime } from '../runtime/runtime.js';
import { forEachLimited } from '../util/async.js';
import { hasDestination, liveQueueFor } from './dead-letters.js';
import { healthOf } from './health.js';

/** A paused destination's mail waits in the ledger with no job, so a long pause costs nothing. */
export async function park(runtime: Runtime, entry: Entry): Promise<void> {
  const { destination = '', message } = entry.delivery;
  const held = {
    ...moved(entry.delivery, 'held', runtime.now(), 'its destination is paused'),
    waiting: 'paused' as const,
  };
  if (!(await runtime.ledger.write(entry, held))) throw new Error('the ledger entry changed while it was being held');
  await healthOf(runtime).countParked(destination);
  runtime.log.about('deliver', message).info('held', { destination, reason: 'its destination is paused' });
}

/** Gives mail whose pause is over a new lifespan and a job. Gives how many deliveries that was. */
export async function unpark(
  runtime: Runtime,
  signal?: AbortSignal,
  onProgress?: (done: number) => void,
): Promise<number> {
  const paused = new Map<string, Promise<boolean>>();
  let done = 0;
  await forEachLimited(runtime.ledger.inState('held'), 50, signal, async (entry) => {
    const { destination = '', waiting } = entry.delivery;
    if (waiting !== 'paused') return;
    if (!paused.has(destination)) paused.set(destination, healthOf(runtime).isPaused(destination));
    if ((await paused.get(destination)) && (await hasDestination(runtime, entry.delivery))) return;
    const resumed = (delivery: Delivery): Delivery | undefined =>
      delivery.waiting === 'paused' ? moved(delivery, 'queued', runtime.now(), 'its pause is over') : undefined;
    await changeAndWake(runtime, entry, await liveQueueFor(runtime, entry.delivery), resumed);
    done++;
    onProgress?.(done);
  });
  return done;
}

/** Cheap unless a destination with parked mail has been resumed. */
export async function unparkIfResumed(
  runtime: Runtime,
  signal?: AbortSignal,
  onProgress?: (done: number) => void,
): Promise<number> {
  const health = healthOf(runtime);
  const resumed: string[] = [];
  for (const name of Object.keys(runtime.config.destinations))
    if ((await health.read(name)).parked > 0 && !(await health.isPaused(name))) resumed.push(name);
  if (resumed.length === 0) return 0;
  // The marks stand until the work is done, so that the next check takes up a pass that was cut short.
  const done = await unpark(runtime, signal, onProgress);
  if (signal?.aborted) return done;
  for (const name of resumed) if (!(await health.isPaused(name))) await health.clear(name, 'parked');
  // A worker that had yet to hear of the resume may have parked more meanwhile.
  return done + (await unpark(runtime, signal));
}
