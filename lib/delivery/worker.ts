import { deadLetterQueue, type Received } from '../backend/backend.js';
import { decodeJob, jobFor, type PartJob, queueFor } from '../ledger/jobs.js';
import type { Entry } from '../ledger/ledger.js';
import { isWaiting, moved, type Part, withoutLease } from '../ledger/part.js';
import type { Runtime } from '../runtime/runtime.js';
import { describe } from '../util/errors.js';
import { randomToken } from '../util/id.js';
import { attempt } from './attempt.js';
import { deadLetter } from './dead-letters.js';
import { type Destination, Destinations } from './destinations.js';
import { dispatch, routeAfresh, routeMessage } from './route.js';
import { settle } from './settle.js';

/** Beyond an attempt's time limit: for recording its outcome. */
export const RECORD_MS = 30_000;
/** Most leases end long before they expire. */
const LEASE_RECHECK_MS = 5000;

/** Whether there is still time for work that may take this long. */
export type HasTime = (ms: number) => boolean;

/** For a job that failed. All its tries together span about a quarter of an hour. */
export const retryDelay = ({ receives }: Received): number => 500 * 2 ** receives;

/** Does what a job calls for. Lambda and the standalone gateway differ only in how jobs get here. */
export class Worker {
  readonly #runtime: Runtime;
  readonly #destinations: Destinations;
  readonly #id = randomToken();

  constructor(runtime: Runtime) {
    this.#runtime = runtime;
    this.#destinations = new Destinations(runtime);
  }

  /** True if the job may be acknowledged. Otherwise it is to be released, and come again. */
  async process(queue: string, { body, receives }: Received, hasTime: HasTime = () => true): Promise<boolean> {
    const { backend, log, metrics } = this.#runtime;
    let id: string | undefined;
    try {
      const job = decodeJob(body);
      id = job?.type === 'route' ? job.message.id : job?.id;
      if (job?.type === 'route') await routeMessage(this.#runtime, job);
      else if (job) await this.#wake(job, hasTime);
      else {
        await backend.queue.send(deadLetterQueue(queue), [body]);
        log.child('queue').error('dead letter', { queue, reason: 'it is not a job' });
      }
      return true;
    } catch (error) {
      log.child('queue').error('job failed', { job_id: id, queue, receives, reason: describe(error) });
      metrics.add('JobFailures', 1);
      return false;
    }
  }

  close(): Promise<void> {
    return this.#destinations.close();
  }

  async #wake(job: PartJob, hasTime: HasTime): Promise<void> {
    const runtime = this.#runtime;
    let entry = await runtime.ledger.get(job.id, job.part);
    if (!entry) return;
    const destination = this.#destinations.get(entry.part.destination ?? '');
    if (entry.part.state === 'dead' && job.dead) {
      if (!destination) return void (await routeAfresh(runtime, entry));
      const revive = (part: Part): Part | undefined =>
        part.state === 'dead'
          ? moved(part, 'queued', runtime.now(), 'sent back from its dead-letter queue')
          : undefined;
      entry = (await runtime.ledger.update(entry, revive)) ?? entry;
    }
    if (entry.part.children) return dispatch(runtime, await runtime.ledger.unfold(entry));
    if (!isWaiting(entry.part)) return;
    if (destination) return this.#deliver(entry, destination, hasTime);
    if (entry.part.destination === undefined) return dispatch(runtime, [entry]);
    return deadLetter(runtime, entry, 'its destination has been removed');
  }

  async #deliver(entry: Entry, destination: Destination, hasTime: HasTime): Promise<void> {
    const runtime = this.#runtime;
    const { part } = entry;
    const early = Math.max(part.state === 'deferred' ? part.at - runtime.now() : 0, this.#leaseLeft(part));
    if (early > 0) return this.#putBack(part, early);

    const duration = destination.settings.timeout + RECORD_MS;
    const tried = await destination.slots.run(async () => {
      if (!hasTime(duration)) return undefined;
      const lease = { owner: `${this.#id}.${randomToken()}`, until: runtime.now() + duration };
      const leased = await runtime.ledger.write(entry, { ...withoutLease(part), lease });
      return leased && { leased, outcomes: await attempt(runtime, leased.part, destination) };
    });
    if (!tried) return this.#putBack(part, 1000);

    if (tried.outcomes.some(({ fault }) => fault)) runtime.metrics.add('DestinationFaults', 1);
    const settled = await settle(runtime, tried.leased, tried.outcomes);
    if (!settled || !isWaiting(settled.part)) return;
    const expired = runtime.now() >= settled.part.since + runtime.config.retry.lifespan;
    if (expired) return deadLetter(runtime, settled, 'it outlived its lifespan');
    return this.#putBack(settled.part, settled.part.at - runtime.now());
  }

  #leaseLeft({ lease }: Part): number {
    // Standalone, one worker holds the data folder, so any other is dead.
    if (!lease || (this.#runtime.platform === 'standalone' && !lease.owner.startsWith(this.#id))) return 0;
    return Math.min(LEASE_RECHECK_MS, lease.until - this.#runtime.now());
  }

  #putBack(part: Part, delayMs: number): Promise<void> {
    return this.#runtime.backend.queue.send(queueFor(part), [jobFor(part)], delayMs);
  }
}
