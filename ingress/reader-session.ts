// What IMAP and POP3 sessions have in common: the way in, TLS, the login, the log and the way out.

import type { Socket } from 'node:net';
import type { TLSSocketOptions } from 'node:tls';
import { type Client, ownerOf } from '../lib/intake/client.js';
import { logIn } from '../lib/intake/login/login.js';
import { applyUserPolicies } from '../lib/intake/policies.js';
import { Refusal } from '../lib/intake/refusal.js';
import type { Credentials } from '../lib/ledger/credentials.js';
import { canonicalAddress } from '../lib/mail/address.js';
import type { Runtime } from '../lib/runtime/runtime.js';
import { describe } from '../lib/util/errors.js';
import { randomToken } from '../lib/util/id.js';
import { ClosedError, LineSocket, LineTooLongError } from './line-socket.js';
import type { Place, Visit } from './place.js';
import { saslExchange } from './sasl.js';

const BEFORE_LOGIN_MS = 60_000;
/** RFC 9051 §5.4 */
const MIN_IDLE_MS = 31 * 60_000;
const RECHECK_MS = 3000;
const MAX_ERRORS = 20;
const MAX_SASL_LINE = 8192;

export abstract class ReaderSession implements Visit {
  readonly runtime: Runtime;
  readonly wire: LineSocket;
  readonly client: Client;
  /** Empty until the client has logged in. */
  box = '';
  readonly #openedAt: number;
  readonly #place: Place;
  readonly #tls: () => TLSSocketOptions;
  #checkedAt = 0;
  #isBusy = false;
  #farewell: string | undefined;
  #errors = { inAll: 0, inARow: 0 };
  #commands = 0;

  constructor(runtime: Runtime, socket: Socket, address: string, place: Place, tls: () => TLSSocketOptions) {
    const { listener, settings } = place;
    const connectionId = randomToken() + randomToken();
    const log = runtime.log.child('ingress', { connection_id: connectionId });
    this.runtime = runtime;
    this.client = { connectionId, address, listener, settings, helo: '', protocol: settings.protocol, log };
    this.#openedAt = runtime.now();
    this.#place = place;
    this.#tls = tls;
    this.wire = new LineSocket(socket, () => this.abandon('Idle for too long'));
    this.wire.idleTime = Math.min(BEFORE_LOGIN_MS, runtime.config.limits.idleTime);
  }

  protected abstract greet(): void;
  /** Reads one command, and answers it through `busy`. */
  protected abstract serveNext(): Promise<void>;
  protected abstract sayGoodbye(reason: string): void;
  protected abstract release(): void;

  get offersStartTls(): boolean {
    return this.client.settings.tls === 'starttls' && !this.wire.tlsVersion;
  }

  get offersLogin(): boolean {
    return this.wire.tlsVersion !== undefined || this.client.settings.insecureAuth;
  }

  async run(): Promise<void> {
    const { address: client, listener, log, settings } = this.client;
    let leave: (() => void) | undefined;
    this.runtime.metrics.add('Connections', 1, listener);
    log.event('connectionOpened', { client, listener });
    try {
      leave = this.#place.admission.enter(this.client);
      if (settings.tls === 'implicit') await this.startTls();
      this.greet();
      while (this.wire.isOpen) await this.serveNext();
    } catch (error) {
      if (error instanceof Refusal) this.#noteRefusal('connect', error);
      const isForeseen = error instanceof Refusal || error instanceof LineTooLongError;
      if (!isForeseen && !(error instanceof ClosedError)) log.error('session failed', { reason: describe(error) });
      if (isForeseen && (leave || settings.tls !== 'implicit')) this.sayGoodbye(wordsOf(error));
    }
    this.wire.close();
    this.release();
    leave?.();
    const [user, duration_ms] = [this.client.identity?.user, this.runtime.now() - this.#openedAt];
    const counts = { commands: this.#commands, errors: this.#errors.inAll, bytes: this.wire.bytesRead, duration_ms };
    const { protocol, tls } = this.client;
    log.info('mailbox session closed', {
      client,
      listener,
      protocol,
      tls,
      user,
      owner: ownerOf(this.client.identity),
      mailbox: this.box || undefined,
      ...counts,
    });
    this.#place.onClose();
  }

  async startTls(): Promise<void> {
    const { address: client, listener, log } = this.client;
    await this.wire.startTls(this.#tls()).catch((error: unknown) => {
      if (!(error instanceof ClosedError))
        log.warn('TLS handshake failed', { client, listener, reason: describe(error) });
      throw new ClosedError();
    });
    this.client.tls = this.wire.tlsVersion;
  }

  /** Throws a Refusal. */
  async logIn(login: Credentials): Promise<void> {
    try {
      if (!this.offersLogin) throw new Refusal(538, '5.7.11 Start TLS first');
      await logIn(this.runtime, this.client, login);
    } catch (error) {
      if (error instanceof Refusal) this.#noteRefusal('AUTH', error);
      throw error;
    }
    this.box = canonicalAddress(login.user);
    this.wire.idleTime = Math.max(MIN_IDLE_MS, this.runtime.config.limits.idleTime);
  }

  /** RFC 9051 §6.2.2 and RFC 5034 §4. Throws a Refusal. */
  async authenticate(argument: string): Promise<void> {
    if (!this.offersLogin) throw new Refusal(538, '5.7.11 Start TLS first');
    const sasl = saslExchange(argument);
    let step = sasl.next('');
    for (; !step.done; step = sasl.next((await this.waitFor(this.wire.line(MAX_SASL_LINE))).trim()))
      this.wire.write(`+ ${step.value}\r\n`);
    await this.logIn(step.value);
  }

  /** While the work runs, a shutdown waits for it. It gives false if the client made a mistake. */
  async busy(work: () => Promise<boolean>): Promise<void> {
    this.#commands++;
    // Not from the cache, or a command could read the first mail of a successor.
    await this.#checkLogin(false);
    if (!this.wire.isOpen) return;
    this.#isBusy = true;
    const wasRight = await work().finally(() => {
      this.#isBusy = false;
    });
    this.#errors = wasRight
      ? { ...this.#errors, inARow: 0 }
      : { inAll: this.#errors.inAll + 1, inARow: this.#errors.inARow + 1 };
    if (this.#errors.inARow >= MAX_ERRORS) this.abandon('Too many errors');
    if (this.#farewell) this.abandon(this.#farewell);
    await this.wire.pace();
  }

  /** For a wait on the client within a command, which a shutdown need not sit out. */
  async waitFor<T>(input: Promise<T>): Promise<T> {
    this.#isBusy = false;
    if (this.#farewell) this.abandon(this.#farewell);
    return input.finally(() => {
      this.#isBusy = true;
    });
  }

  tick(): void {
    const now = this.runtime.now();
    if (!this.box && now - this.#openedAt > 3 * BEFORE_LOGIN_MS) this.abandon('No login in time');
    if (Math.abs(now - this.#checkedAt) > RECHECK_MS) this.#checkLogin(true).catch(() => undefined);
  }

  drain(farewell: string): void {
    this.#farewell = farewell.replace(/^[\d.]+ /, '');
    if (!this.#isBusy) this.abandon(this.#farewell);
  }

  abandon(farewell: string): void {
    // In the middle of an answer, a line of ours could be taken for part of a message.
    const isSecured = this.client.settings.tls !== 'implicit' || this.client.tls;
    if (!this.#isBusy && isSecured) this.sayGoodbye(farewell.replace(/^[\d.]+ /, ''));
    this.wire.close();
  }

  async #checkLogin(cached: boolean): Promise<void> {
    this.#checkedAt = this.runtime.now();
    const renew = this.client.identity?.renew;
    if (!renew) return;
    const identity = await renew(cached);
    if (!identity)
      return this.abandon('The key has been revoked or has expired, or its account is disabled or deleted');
    try {
      applyUserPolicies(this.runtime.config, this.client, identity);
    } catch (refusal) {
      this.abandon(wordsOf(refusal));
    }
  }

  #noteRefusal(stage: string, { code, message, cause }: Refusal): void {
    const { address: client, listener, log } = this.client;
    log.event('refused', { stage, smtp_response: `${code} ${message}`, reason: cause, client, listener });
    this.runtime.metrics.add('Refused', 1, listener);
  }
}

/** Without SMTP's status code, and fit for a line of ASCII. */
export const wordsOf = (error: unknown): string =>
  describe(error)
    .replace(/^\d\.[\d.]+ /, '')
    .replace(/[^ -~]/gu, '?')
    .slice(0, 400);
