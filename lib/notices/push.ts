// The job that tells a mailbox's browsers of new mail. It has a queue of its own, so that no mail waits for it.

import { mayBeNotified, pruneSubscriptions, removeSubscription, type Subscription } from '../access/subscriptions.js';
import { PUSH_QUEUE, type Received } from '../backend/backend.js';
import { decodePushJob, type PushJob } from '../ledger/push-job.js';
import type { Runtime } from '../runtime/runtime.js';
import { describe } from '../util/errors.js';

/** A mailbox with more jobs than this in hand has a slow push service, and must leave room for the others. */
const MAX_PER_MAILBOX = 5;
const POSTPONE_MS = 1000;
/** Later than this, a notification is no news. */
const MAX_AGE_MS = 10 * 60_000;

export class PushWorker {
  readonly #runtime: Runtime;
  readonly #inHand = new Map<string, number>();

  constructor(runtime: Runtime) {
    this.#runtime = runtime;
  }

  /** Tries once, and is always done with the job: the mail is stored whatever becomes of this. */
  readonly process = async ({ body }: Received): Promise<true> => {
    const job = decodePushJob(body);
    if (job) await this.#takeTurn(job, body).catch((error: unknown) => this.#warn(job, error));
    return true;
  };

  async #takeTurn(job: PushJob, body: string): Promise<void> {
    const { backend, now } = this.#runtime;
    if (now() - job.storedAt > MAX_AGE_MS) throw new Error('it has waited for more than ten minutes');
    const { mailbox } = job.notification;
    if ((this.#inHand.get(mailbox) ?? 0) >= MAX_PER_MAILBOX)
      return backend.queue.send(PUSH_QUEUE, [body], Math.max(POSTPONE_MS, now() - job.storedAt));
    this.#count(mailbox, 1);
    await this.#notifyAll(job).finally(() => this.#count(mailbox, -1));
  }

  #count(mailbox: string, change: number): void {
    const count = (this.#inHand.get(mailbox) ?? 0) + change;
    if (count > 0) this.#inHand.set(mailbox, count);
    else this.#inHand.delete(mailbox);
  }

  async #notifyAll(job: PushJob): Promise<void> {
    const runtime = this.#runtime;
    const account = await runtime.mailboxes.accounts.find(job.notification.mailbox);
    if (account?.id !== job.account) return;
    const { sendPush } = await import('./web-push.js');
    const notified = new Set<string>();
    const notify = async (subscription: Subscription): Promise<void> => {
      // Two people may have subscribed from one browser.
      const { endpoint, keys } = subscription;
      const browser = JSON.stringify([endpoint, keys.p256dh, keys.auth]);
      if (!(await mayBeNotified(runtime, subscription, account)) || notified.has(browser)) return;
      notified.add(browser);
      if ((await sendPush(runtime, subscription, JSON.stringify(job.notification))) === 'gone')
        await removeSubscription(runtime, subscription);
    };
    const subscriptions = await pruneSubscriptions(runtime, account);
    await Promise.all(subscriptions.map((each) => notify(each).catch((error: unknown) => this.#warn(job, error))));
  }

  #warn({ notification: { mailbox } }: PushJob, error: unknown): void {
    this.#runtime.log.child('deliver').warn('push not sent', { mailbox, reason: describe(error) });
  }
}
