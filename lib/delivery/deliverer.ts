import { jobFor, queueFor } from '../ledger/jobs.js';
import type { Entry } from '../ledger/ledger.js';
import { isWaiting, type Part, withoutLease } from '../ledger/part.js';
import type { Runtime } from '../runtime/runtime.js';
import { randomToken } from '../util/id.js';
import { attempt } from './attempt.js';
import { deadLetter } from './dead-letters.js';
import { Destinations } from './destinations.js';
import { settle } from './settle.js';
import type { HasTime } from './worker.js';

/** Beyond an attempt's time limit: for recording its outcome. */
const RECORD_MS = 30_000;
/** Most leases end long before they expire. */
const LEASE_RECHECK_MS = 5000;

/** Takes a lease on a part, sends it, and records the outcome. */
export class Deliverer {
  readonly #runtime: Runtime;
  readonly #destinations: Destinations;
  readonly #id = randomToken();

  constructor(runtime: Runtime) {
    this.#runtime = runtime;
    this.#destinations = new Destinations(runtime);
  }

  readonly deliver = async (entry: Entry, hasTime: HasTime): Promise<void> => {
    const runtime = this.#runtime;
    const { part } = entry;
    const destination = this.#destinations.get(part.destination ?? '');
    const early = Math.max(part.state === 'deferred' ? part.at - runtime.now() : 0, this.#leaseLeft(part));
    if (early > 0 || !destination) return this.#putBack(part, early);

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
  };

  close(): Promise<void> {
    return this.#destinations.close();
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
