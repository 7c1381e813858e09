import type { Edits } from '../config/routes.js';
import { mailKey } from '../ledger/keys.js';
import { openRecipients, type Part } from '../ledger/part.js';
import { type Content, withContent } from '../mail/content.js';
import type { Runtime } from '../runtime/runtime.js';
import { DeadlineError, within } from '../util/async.js';
import { describe } from '../util/errors.js';
import { sha256 } from '../util/hash.js';
import type { Destination } from './destinations.js';
import { fitted, tidied } from './render.js';
import { forAll, type Outcome, type Outgoing } from './transport.js';

/** How long a transport has to notice that its time is up. */
const GRACE_MS = 5000;

/** The route's, and then the destination's. */
function editsOf({ treatment, originals = [] }: Part, { settings }: Destination): Edits[] {
  const redirected = treatment?.redirected && { headers: { 'X-Original-To': originals.join(', ') } };
  return [redirected, treatment?.edits, settings.rewrite].flatMap((edits) => edits || []);
}

async function withEdits(content: Content, all: Edits[]): Promise<Content> {
  if (all.length === 0) return content;
  const { edited } = await import('./edits.js');
  return { ...content, fields: all.reduce(edited, content.fields) };
}

async function send(
  runtime: Runtime,
  part: Part,
  destination: Destination,
  recipients: string[],
  signal: AbortSignal,
): Promise<Outcome[]> {
  const { message, name } = part;
  const transport = await destination.transport;
  const edits = editsOf(part, destination);
  const some = recipients.length < part.recipients.length ? `-${sha256(recipients.toSorted().join()).slice(0, 8)}` : '';
  const about: Omit<Outgoing, 'content' | 'render'> = {
    message,
    part,
    key: `${message.id}-${name.replaceAll('.', '-')}${some}`,
    from: edits.findLast((each) => each.from)?.from ?? message.from,
    recipients,
    log: runtime.log.about('deliver', message),
    signal,
  };
  about.log.trace('attempt', {
    destination: destination.name,
    part: name,
    recipients,
    open: openRecipients(part).length,
  });
  return withContent(
    () => runtime.backend.blobs.get(mailKey(message.id)),
    message,
    async (stored) => {
      const content = await withEdits(tidied(stored), edits);
      signal.throwIfAborted();
      return transport.send({ ...about, content, render: async (demands = {}) => fitted(content, demands)() });
    },
  );
}

/** One try at some of a part's recipients. It always ends in time, and with outcomes: when in doubt, it defers. */
export async function attempt(
  runtime: Runtime,
  part: Part,
  destination: Destination,
  recipients: string[],
  timeout: number,
): Promise<Outcome[]> {
  const limit = new AbortController();
  const timer = setTimeout(() => limit.abort(new Error(`No outcome within ${timeout / 1000} s`)), timeout);
  try {
    return await within(timeout + GRACE_MS, 'The attempt', send(runtime, part, destination, recipients, limit.signal));
  } catch (error) {
    return forAll(recipients, {
      status: 'deferred',
      dsn: '4.3.0',
      response: describe(error),
      uncertain: error instanceof DeadlineError,
    });
  } finally {
    clearTimeout(timer);
  }
}
