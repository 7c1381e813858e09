import type { DkimKeys, Steps } from '../config/content.js';
import type { Edits } from '../config/routes.js';
import { forwardingAddress } from '../content/srs.js';
import { Stop } from '../content/verdict.js';
import { mailKey } from '../ledger/keys.js';
import type { Part } from '../ledger/part.js';
import { canonicalDomain, splitAddress } from '../mail/address.js';
import type { Content } from '../mail/content.js';
import { withContent } from '../mail/content.js';
import { wellFormed } from '../mail/fields.js';
import { mailboxesOf } from '../mail/mailboxes.js';
import type { Runtime } from '../runtime/runtime.js';
import type { Log } from '../telemetry/log.js';
import { DeadlineError, within } from '../util/async.js';
import type { Bytes } from '../util/bytes.js';
import { derived } from '../util/derived.js';
import { describe } from '../util/errors.js';
import { sha256 } from '../util/hash.js';
import { Semaphore } from '../util/semaphore.js';
import type { Destination } from './destinations.js';
import { fitted, tidied } from './render.js';
import type { Demands, Outcome, Result } from './transport.js';
import { forAll } from './transport.js';

/** How long a transport has to notice that its time is up. */
const GRACE_MS = 5000;
/** Content steps hold several copies of a message. Each destination has this budget, so that a slow one stalls no other. */
const MAX_BYTES_IN_STEPS = 8 * 2 ** 20;

const bytesInSteps = derived((_destination: Destination) => new Semaphore(MAX_BYTES_IN_STEPS));

function resultOf(error: unknown): Result {
  if (!(error instanceof Stop))
    return { status: 'deferred', dsn: '4.3.0', response: describe(error), uncertain: error instanceof DeadlineError };
  const status = ({ refuse: 'bounced', hold: 'held', drop: 'dropped' } as const)[error.action];
  return { status, dsn: '5.7.1', response: error.message, waivable: error.waivable };
}

/** Takes some of a part's recipients from the stored message to the transport. */
class Attempt {
  /** Where each recipient is sent a copy in turn: those that have had theirs. */
  readonly finished: Outcome[] = [];

  readonly #runtime: Runtime;
  readonly #part: Part;
  readonly #destination: Destination;
  readonly #signal: AbortSignal;
  readonly #log: Log;
  /** The route's, and then the destination's. */
  readonly #edits: Edits[];
  /** Whether we may vouch for the From address. Anyone can choose that of a stranger's mail. */
  readonly #isOurs: boolean;

  constructor(runtime: Runtime, part: Part, destination: Destination, signal: AbortSignal) {
    const { message, treatment, originals = [] } = part;
    this.#runtime = runtime;
    this.#part = part;
    this.#destination = destination;
    this.#signal = signal;
    this.#log = runtime.log.about('deliver', message);
    const redirected = treatment?.redirected && { headers: { 'X-Original-To': originals.join(', ') } };
    this.#edits = [redirected, treatment?.edits, destination.settings.rewrite].flatMap((edits) => edits || []);
    this.#isOurs =
      (message.submitted && !message.passThrough) || message.kind !== undefined || this.#edits.some(({ from }) => from);
  }

  run(recipients: string[]): Promise<Outcome[]> {
    const { message, treatment, name } = this.#part;
    this.#log.trace('attempt', { destination: this.#destination.name, part: name, recipients });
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
    const { inspect, sign, encrypt } = await import('./steps.js');
    const { message, route } = this.#part;
    const context = {
      id: message.id,
      from: message.from,
      recipients: [...recipients],
      route,
      destination: this.#destination.name,
      log: this.#log.child('hook'),
    };
    const passage = { runtime: this.#runtime, part: this.#part, all, context, signal: this.#signal };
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
    const { edited } = await import('./edits.js');
    return { ...content, fields: this.#edits.reduce(edited, content.fields) };
  }

  async #send(recipients: string[], content: Content): Promise<Outcome[]> {
    const [part, signal] = [this.#part, this.#signal];
    const { message, name } = part;
    const some =
      recipients.length < part.recipients.length ? `-${sha256(recipients.toSorted().join()).slice(0, 8)}` : '';
    const keys = this.#dkimKeys(content);
    const render = async (demands: Demands = {}): Promise<Bytes> => {
      if (keys.length === 0) return fitted(content, demands)();
      const { withDkim } = await import('../content/dkim.js');
      return withDkim(this.#runtime, keys, fitted({ ...content, fields: content.fields.map(wellFormed) }, demands));
    };
    const [transport, from] = [await this.#destination.transport, await this.#sender()];
    signal.throwIfAborted();
    return transport.send({
      message,
      part,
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
    const [{ settings }, { from, passThrough }] = [this.#destination, this.#part.message];
    const rewritten = this.#edits.findLast((each) => each.from)?.from;
    // Pass-through mail leaves under its own login, and the upstream judges its sender.
    const forwarded = settings.type === 'smtp' && settings.srs && !this.#isOurs && !passThrough;
    return rewritten ?? (forwarded ? forwardingAddress(this.#runtime, from) : from);
  }

  #dkimKeys(content: Content): DkimKeys {
    const [{ settings }, { dkim }] = [this.#destination, this.#runtime.config];
    // RFC 6376 §5.4: a signature must cover From.
    const from = content.fields.find(({ name }) => name === 'from');
    if (!from || settings.type === 'ses' || settings.type === 'mailbox') return [];
    if (settings.dkim || !dkim || settings.type !== 'smtp' || !this.#isOurs) return settings.dkim ?? [];
    const author = `.${canonicalDomain(splitAddress(mailboxesOf(from)[0]?.address ?? '').domain)}`;
    return dkim.filter(({ domain }) => author.endsWith(`.${canonicalDomain(domain)}`));
  }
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
  const work = new Attempt(runtime, part, destination, limit.signal);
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
