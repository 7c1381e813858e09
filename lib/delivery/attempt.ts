import { mailKey } from '../ledger/keys.js';
import { openRecipients, type Part } from '../ledger/part.js';
import { withContent } from '../mail/content.js';
import type { Runtime } from '../runtime/runtime.js';
import { DeadlineError, within } from '../util/async.js';
import { describe } from '../util/errors.js';
import type { Destination } from './destinations.js';
import { fitted, tidied } from './render.js';
import { forAll, type Outcome } from './transport.js';

/** How long a transport has to notice that its time is up. */
const GRACE_MS = 5000;

async function send(runtime: Runtime, part: Part, destination: Destination, signal: AbortSignal): Promise<Outcome[]> {
  const { message } = part;
  const transport = await destination.transport;
  const log = runtime.log.child('deliver', { job_id: message.id, connection_id: message.connectionId });
  const recipients = openRecipients(part).map(({ address }) => address);
  return withContent(
    () => runtime.backend.blobs.get(mailKey(message.id)),
    message,
    (stored) => {
      signal.throwIfAborted();
      const content = tidied(stored);
      return transport.send({
        message,
        part: part.name,
        from: message.from,
        recipients,
        content,
        render: async (demands = {}) => fitted(content, demands)(),
        log,
        signal,
      });
    },
  );
}

/** One try at a part's open recipients. It always ends in time, and with outcomes: when in doubt, it defers. */
export async function attempt(runtime: Runtime, part: Part, destination: Destination): Promise<Outcome[]> {
  const { timeout } = destination.settings;
  const limit = new AbortController();
  const timer = setTimeout(() => limit.abort(new Error(`No outcome within ${timeout / 1000} s`)), timeout);
  try {
    return await within(timeout + GRACE_MS, 'The attempt', send(runtime, part, destination, limit.signal));
  } catch (error) {
    const recipients = openRecipients(part).map(({ address }) => address);
    const uncertain = error instanceof DeadlineError;
    return forAll(recipients, { status: 'deferred', dsn: '4.3.0', response: describe(error), uncertain });
  } finally {
    clearTimeout(timer);
  }
}
