// Prepares a copy and hands it to one transport, within a time limit.

import type { Steps } from '../config/content.js';
import { speaksSmtp } from '../config/destinations.js';
import type { Edit } from '../content/edits.js';
import type { Demands } from '../content/render.js';
import { fitted, tidied } from '../content/render.js';
import { chooseKeys, type Signing } from '../content/signing-keys.js';
import { forwardingAddress } from '../content/srs.js';
import { Stop } from '../content/stop.js';
import type { Destination } from '../destinations/connections.js';
import type { Delivery } from '../ledger/delivery.js';
import { mailKey } from '../ledger/locations.js';
import { filledAddress } from '../mail/address-template.js';
import type { Content } from '../mail/content.js';
import { withContent } from '../mail/content.js';
import { wellFormed } from '../mail/fields.js';
import type { Runtime } from '../runtime/runtime.js';
import type { Log } from '../telemetry/log.js';
import { refusal } from '../transports/blame.js';
import type { Outcome, Result } from '../transports/transport.js';
import { forAll } from '../transports/transport.js';
import { DeadlineError, within } from '../util/async.js';
import type { Bytes } from '../util/bytes.js';
import { describe } from '../util/errors.js';
import { sha256 } from '../util/hash.js';
import { memoize } from '../util/memoize.js';
import { Semaphore } from '../util/semaphore.js';

/** How long a transport has to notice that its time is up. */
const GRACE_MS = 5000;
/** Content steps hold several copies of a message. Each destination has this budget, so that a slow one stalls no other. */
const MAX_BYTES_IN_STEPS = 8 * 2 ** 20;

const bytesInSteps = memoize((_destination: Destination) => new Semaphore(MAX_BYTES_IN_STEPS));

function resultOf(error: unknown): Result {
  if (!(error instanceof Stop))
    return { status: 'deferred', dsn: '4.3.0', response: describe(error), uncertain: error instanceof DeadlineError };
  const status = ({ refuse: 'bounced', hold: 'held', drop: 'dropped' } as const)[error.action];
  return { status, dsn: '5.7.1', response: error.message, waivable: error.waivable };
}

/** Takes some of a delivery's recipients from the stored message to the transport. */
class Attempt {
  /** Where each recipient is sent a copy in turn: those that have had theirs. */
  readonly finished: Outcome[] = [];

  readonly #runtime: Runtime;
  readonly #delivery: Delivery;
  readonly #destination: Destination;
  readonly #signal: AbortSignal;
  readonly #log: Log;
  /** The route's, and then the destination's. */
  readonly #edits: Edit[];
  /** Its client was neither logged in nor trusted, and no rewrite has replaced the From that it chose. */
  readonly #isForeign: boolean;
  /** Whether we may vouch for the From address. Anyone can choose that of an unauthenticated client's mail. */
  readonly #isOurs: boolean;

  constructor(runtime: Runtime, delivery: Delivery, destination: Destination, signal: AbortSignal) {
    const { message, treatment, originals = [] } = delivery;
    this.#runtime = runtime;
    this.#delivery = delivery;
    this.#destination = destination;
    this.#signal = signal;
    this.#log = runtime.log.about('deliver', message);
    const redirected = treatment?.redirected && { headers: { 'X-Original-To': originals.join(', ') } };
    const { settings } = destination;
    const from = settings.rewrite?.from && filledAddress(settings.rewrite.from, treatment?.edits?.from ?? message.from);
    const own = settings.rewrite && { ...settings.rewrite, from };
    this.#edits = [redirected, treatment?.edits, own].flatMap((edits) => edits || []);
    const isUnvouched = (): boolean => !message.kind && !this.#edits.some(({ from }) => from);
    // SES signs whatever From it is given, if that is one of our identities.
    if (settings.type === 'ses' && settings.fallbackFrom && !message.submitted && isUnvouched())
      this.#edits.push({ from: settings.fallbackFrom, namesAuthor: true });
    this.#isForeign = !message.submitted && isUnvouched();
    this.#isOurs = !this.#isForeign && !(message.passThrough && isUnvouched());
  }

  run(recipients: string[]): Promise<Outcome[]> {
    const { message, treatment, name } = this.#delivery;
    this.#log.trace('attempt', { destination: this.#destination.name, part: name, recipients });
    if (this.#isForeign && this.#destination.settings.type === 'ses') {
      const response =
        "Mail from an unauthenticated client leaves through SES only under the destination's fallbackFrom; set that";
      return Promise.resolve(forAll(recipients, refusal('sender', '4.7.1', response)));
    }
    const all =
      message.kind === 'event'
        ? []
        : [treatment?.content, this.#destination.settings.content].flatMap((steps) => steps ?? []);
    const read = (use: (stored: Content) => Promise<Outcome[]>): Promise<Outcome[]> =>
      withContent(() => this.#runtime.backend.blobs.get(mailKey(message.id)), message, use);
    if (all.length === 0)
      return read(async (stored) => this.#send(recipients, await this.#edited(tidied(stored, message))));
    const buffers = all.some(
      ({ decrypt, verify, attachments, partHook, encrypt }) => decrypt || verify || attachments || partHook || encrypt,
    );
    const work = (): Promise<Outcome[]> => {
      this.#signal.throwIfAborted();
      return read((stored) => this.#sendThrough(all, recipients, stored));
    };
    return buffers ? bytesInSteps(this.#destination).run(work, message.size) : work();
  }

  async #sendThrough(all: Steps[], recipients: string[], stored: Content): Promise<Outcome[]> {
    const { inspect, sign, encrypt } = await import('../content/steps.js');
    const { message, route } = this.#delivery;
    const context = {
      id: message.id,
      from: message.from,
      recipients: [...recipients],
      route,
      destination: this.#destination.name,
      log: this.#log.child('hook', { hook: 'part' }),
    };
    const passage = { runtime: this.#runtime, delivery: this.#delivery, all, context, signal: this.#signal };
    const content = await sign(passage, await this.#edited(await inspect(passage, stored)), this.#isOurs);
    if (!all.some((steps) => steps.encrypt)) return this.#send(recipients, content);
    // A copy each, since an envelope names all who can open it, hidden recipients too.
    for (const recipient of recipients) {
      this.#signal.throwIfAborted();
      const sent = encrypt(passage, content, recipient).then((sealed) => this.#send([recipient], sealed));
      this.finished.push(...(await sent.catch((error: unknown) => forAll([recipient], resultOf(error)))));
    }
    return this.finished;
  }

  async #edited(content: Content): Promise<Content> {
    if (this.#edits.length === 0) return content;
    const { edited } = await import('../content/edits.js');
    return { ...content, fields: this.#edits.reduce(edited, content.fields) };
  }

  async #send(recipients: string[], unsigned: Content): Promise<Outcome[]> {
    const [delivery, signal] = [this.#delivery, this.#signal];
    const { message, name } = delivery;
    const some =
      recipients.length < delivery.recipients.length ? `-${sha256(recipients.toSorted().join()).slice(0, 8)}` : '';
    const { keys, fields, isUnreadable } = this.#signing(unsigned);
    if (isUnreadable) this.#log.warn('not signed', { reason: 'its From is too long, repeated, or has no one address' });
    const content = { ...unsigned, fields };
    const render = async (demands: Demands = {}): Promise<Bytes> => {
      if (keys.length === 0) return fitted(content, demands)();
      const { withDkim } = await import('../content/dkim.js');
      return withDkim(this.#runtime, keys, fitted({ ...content, fields: wellFormed(content.fields) }, demands));
    };
    const [transport, from] = [await this.#destination.transport, await this.#sender()];
    signal.throwIfAborted();
    return transport.send({
      message,
      delivery,
      key: `${message.id}-${name.replaceAll('.', '-')}${some}`,
      from,
      recipients,
      content,
      render,
      log: this.#log,
      signal,
    });
  }

  async #sender(): Promise<string> {
    const [{ settings }, { from, passThrough }] = [this.#destination, this.#delivery.message];
    const rewritten = this.#edits.findLast((each) => each.from)?.from;
    // Pass-through mail leaves under its own login, and the upstream judges its sender.
    const forwarded = speaksSmtp(settings) && settings.srs && !this.#isOurs && !passThrough;
    return rewritten ?? (forwarded ? forwardingAddress(this.#runtime, from) : from);
  }

  #signing({ fields }: Content): Signing {
    const { settings } = this.#destination;
    if (this.#isForeign || settings.type === 'ses' || settings.type === 'mailbox') return { keys: [], fields };
    if (settings.dkim) return chooseKeys(settings.dkim, false, fields);
    return chooseKeys((speaksSmtp(settings) && this.#isOurs && this.#runtime.config.dkim) || [], true, fields);
  }
}

/** One try at some of a delivery's recipients. It always ends in time, and with outcomes: when in doubt, it defers. */
export async function attempt(
  runtime: Runtime,
  delivery: Delivery,
  destination: Destination,
  recipients: string[],
  timeout: number,
): Promise<Outcome[]> {
  const limit = new AbortController();
  const timer = setTimeout(() => limit.abort(new Error(`No outcome within ${timeout / 1000} s`)), timeout);
  const work = new Attempt(runtime, delivery, destination, limit.signal);
  try {
    return await within(timeout + GRACE_MS, 'The attempt', work.run(recipients));
  } catch (error) {
    return recipients.map(
      (recipient) =>
        work.finished.find((outcome) => outcome.recipient === recipient) ?? { recipient, ...resultOf(error) },
    );
  } finally {
    clearTimeout(timer);
  }
}
