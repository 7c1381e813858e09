// Virus, spam, attachment and sender checks that run before the reply to DATA.

import { AddressResolver } from '../access/address-resolver.js';
import type { Steps } from '../config/content.js';
import { membersOf } from '../config/destinations.js';
import { asks as rulesAsk } from '../config/match.js';
import type { Config } from '../config/schema.js';
import { actionFor, nameOf } from '../content/attachments.js';
import type { Authenticated } from '../content/authenticate.js';
import { findVirus } from '../content/clamd.js';
import type { Accepted } from '../ledger/jobs.js';
import type { Field } from '../mail/fields.js';
import type { Attachment, Message } from '../mail/message.js';
import { foresee } from '../routing/rules.js';
import type { Runtime } from '../runtime/runtime.js';
import { DeadlineError } from '../util/async.js';
import { describe } from '../util/errors.js';
import { memoize } from '../util/memoize.js';
import { Tap } from '../util/tap.js';
import type { Client, Envelope } from './client.js';
import { isTrusted } from './client.js';
import { Refusal } from './refusal.js';

/** The addresses that the recipients lead to. Their routes count too, where any route has a check to run. */
export async function aliasTargetsOf(runtime: Runtime, { recipients }: Envelope): Promise<string[]> {
  if (!hasSteps(runtime.config) && !runtime.config.rspamd) return [];
  return new AddressResolver(runtime).targetsOf([...recipients.values()].map(({ address }) => address));
}

/** The different lists of steps among the copies that the message will have, if the envelope is enough to tell. */
function stepsAhead({ config, hooks }: Runtime, envelope: Envelope, everyone: Accepted[]): Steps[][] {
  if (hooks.route || !hasSteps(config)) return [[]];
  const all = everyone.flatMap(({ address, hold, returned }): Steps[][] => {
    const { route, certain } = foresee(config, envelope.facts, address) ?? {};
    if (!certain || !route?.deliver || route.continue || route.hold || hold || returned) return [[]];
    return route.deliver
      .flatMap((name) => membersOf(config, name))
      .map((name) => {
        const destination = config.destinations[name];
        return [route.content, destination?.type === 'pool' ? undefined : destination?.content].flatMap(
          (steps) => steps ?? [],
        );
      });
  });
  // Each attachment is tried against each list, and a thousand recipients have only a few between them.
  const known = [...new Set(all.flat())];
  return [...new Map(all.map((list) => [list.map((steps) => known.indexOf(steps)).join(), list])).values()];
}

const hasSteps = memoize(({ routes, destinations }: Config) =>
  [...routes, ...Object.values(destinations)].some((each) => 'content' in each),
);

/** Whether a route that asks about spam may yet decide on some recipient. */
function routesNeedVerdict({ config }: Runtime, envelope: Envelope, everyone: Accepted[]): boolean {
  if (!config.rspamd || !config.routes.some(({ match }) => rulesAsk(match, 'spam'))) return false;
  return everyone.some(({ address }) => {
    const found = foresee(config, envelope.facts, address);
    return !found?.certain || found.route.continue || found.route.hold;
  });
}

const dnsFailure = (cause: string): Refusal =>
  new Refusal(451, '4.7.24 The sender cannot be checked in DNS; try again later', cause);

/** The checks that can turn a message down while its client still listens, and so spare everyone a bounce. */
export class Screening {
  readonly #ahead: Steps[][];
  readonly #enforces: boolean;
  readonly #senders: Tap<Authenticated> | undefined;
  readonly #scanner: Tap<string | undefined> | undefined;
  readonly #spamFilter: Tap<Message['spam']> | undefined;
  readonly #needsVerdict: boolean;
  readonly #halt = new AbortController();
  #inBody = false;

  /** `own` is the header as the client sent it, and `authors` the addresses in its From. */
  constructor(
    runtime: Runtime,
    client: Client,
    envelope: Envelope,
    targets: string[],
    own: Field[],
    authors: string[] = [],
  ) {
    const everyone = [...envelope.recipients.values(), ...targets.map((address) => ({ address }))];
    this.#ahead = stepsAhead(runtime, envelope, everyone);
    this.#enforces = client.settings.verify === 'enforce';
    const sender = { ip: client.address, helo: client.helo, from: envelope.from, authors };
    if (client.settings.verify && !isTrusted(client))
      this.#senders = new Tap(async (body) =>
        (await import('../content/authenticate.js')).authenticate(runtime, sender, own, body),
      );
    if (this.#ahead.every((all) => all.some(({ scan }) => scan === 'refuse')))
      this.#scanner = new Tap((bytes) => findVirus(runtime, bytes, this.#halt.signal));
    this.#needsVerdict = routesNeedVerdict(runtime, envelope, everyone);
    if (this.#needsVerdict || this.#ahead.some((all) => all.some(({ spam }) => spam))) {
      const origin = { id: envelope.id, ...envelope.facts.envelope, helo: client.helo };
      this.#spamFilter = new Tap(async (bytes) =>
        (await import('../content/rspamd.js')).checkSpam(runtime, origin, bytes),
      );
    }
  }

  /** The first chunk is the whole header. */
  async add(chunk: Buffer): Promise<void> {
    if (this.#inBody) await this.#senders?.add(chunk);
    this.#inBody = true;
    await this.#scanner?.add(chunk);
    if (this.#spamFilter) await this.#spamFilter.add(chunk);
  }

  /** Throws a Refusal, or leaves a hold on the envelope, or gives what it has learned. */
  async end(
    envelope: Envelope,
    attachments: Attachment[],
  ): Promise<Pick<Message, 'authentication' | 'scanned' | 'spam'>> {
    // A step that opens S/MIME, or an earlier rule, may leave nothing to refuse.
    const refuses = (all: Steps[], each: Attachment): boolean =>
      !/pkcs7-mime$/.test(each.type) &&
      all.map(({ attachments: rules }) => rules && actionFor(rules, each)).find(Boolean) === 'refuse';
    const banned = attachments.find((each) => this.#ahead.every((all) => refuses(all, each)));
    if (banned) throw new Refusal(550, `5.7.1 The attachment ${nameOf(banned).replace(/[^ -~]/g, '?')} is not allowed`);
    // If the scanner is down, delivery asks again, and the mail waits there.
    const scan = await this.#scanner?.end().then(
      (virus) => ({ virus }),
      () => undefined,
    );
    if (scan?.virus) throw new Refusal(554, `5.7.1 It has a virus: ${scan.virus}`);
    const spam = this.#spamFilter && (await this.#spamVerdict(this.#spamFilter));
    const checked = await this.#senders?.end().catch((error: unknown) => {
      throw error instanceof DeadlineError ? dnsFailure(error.message) : error;
    });
    if (checked?.dnsFailed) throw dnsFailure(checked.results.header);
    const asks = this.#enforces ? checked?.asks : undefined;
    if (asks?.action === 'refuse') throw new Refusal(550, `${asks.status} ${asks.reason}`, checked?.results.header);
    envelope.hold ??= asks?.reason;
    return { authentication: checked?.results, scanned: scan && true, spam };
  }

  async #spamVerdict(filter: Tap<Message['spam']>): Promise<Message['spam']> {
    const spam = await filter.end().catch((error: unknown) => {
      // A content step asks again at delivery, but a route cannot.
      if (this.#needsVerdict) throw new Refusal(451, '4.7.1 The spam check failed; try again later', describe(error));
      return undefined;
    });
    if (spam?.verdict === 'reject' && this.#ahead.every((all) => all.some((steps) => steps.spam === 'refuse')))
      throw new Refusal(554, '5.7.1 It looks like spam', `a score of ${spam.score}`);
    return spam;
  }

  close(): void {
    this.#senders?.close();
    this.#scanner?.close();
    this.#spamFilter?.close();
    if (this.#scanner) this.#halt.abort();
  }
}
