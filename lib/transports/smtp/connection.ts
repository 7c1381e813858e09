import type { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import type { Readable } from 'node:stream';
import { TLSSocket } from 'node:tls';
import SMTPConnection from 'nodemailer/lib/smtp-connection';
import { type DestinationOf, smtpPort } from '../../config/destinations.js';
import type { Credentials } from '../../ledger/credentials.js';
import { canonicalDomain } from '../../mail/address.js';
import type { Runtime } from '../../runtime/runtime.js';
import type { Log } from '../../telemetry/log.js';
import { untilAborted, within } from '../../util/async.js';
import type { Bytes } from '../../util/bytes.js';
import { describe } from '../../util/errors.js';
import { writeData } from './data.js';
import { boundReplies } from './reply-bound.js';
import { tlsMode, tlsOptions } from './tls.js';

type Settings = DestinationOf<'smtp'>;

/** What nodemailer keeps to itself. Its version is pinned for this. */
interface Internals {
  _supportedExtensions: string[];
  _ehloLines: string[];
  allowsAuth: boolean;
  _supportedAuth: string[];
  _recipientQueue: string[];
  _responseActions: ((reply: string) => void)[];
  _actionSMTPStream(reply: string, done: unknown): void;
  _sendCommand(line: string): void;
}

/** With `token`, the password is an OAuth2 access token. */
export interface Login extends Credentials {
  token?: true;
}

export interface Occasion {
  signal: AbortSignal;
  log: Log;
  /** A limit of its own for reaching the server. */
  connectMs?: number;
}

/** One connection to an upstream server. Every call ends when its signal aborts or the connection does. */
export class SmtpConnection {
  readonly address: string;
  loggedIn = false;
  readonly #socket: Socket;
  readonly #connection: SMTPConnection;
  readonly #replies: { renew(): void };
  #fail: (error: unknown) => void = () => undefined;
  #log: Log;
  #inAuth = false;
  #parameters: Map<string, string> | undefined;

  private constructor(socket: Socket, options: SMTPConnection.Options, log: Log) {
    this.#log = log.child('upstream');
    this.address = socket.remoteAddress ?? '';
    this.#socket = socket;
    this.#connection = new SMTPConnection({ ...options, connection: socket, transactionLog: true });
    this.#replies = boundReplies(this.#connection);
    const quiet = (): void => undefined;
    const debug = ({ tnx }: { tnx?: string }, line: string): void => this.#trace(tnx, line);
    Object.assign(this.#connection, {
      logger: { trace: quiet, debug, info: quiet, warn: quiet, error: quiet, fatal: quiet },
      // Its own would give every recipient the same parameters.
      _getDsnRcptToArgs: () =>
        this.#parameters?.get((this.#connection as unknown as Internals)._recipientQueue.at(-1) ?? '') ?? '',
      // It waits for the reply to the data, and leaves the writing to us.
      _createSendStream(this: Internals, done: unknown): object {
        this._responseActions.push((reply) => this._actionSMTPStream(reply, done));
        return {};
      },
    });
    this.#connection.on('error', (error) => this.#fail(error));
    // Deferred, so that a call's own error, which has the server's reply, comes first.
    this.#connection.once('end', () => setImmediate(() => this.#fail(new Error('The server closed the connection'))));
  }

  static async open(
    settings: Settings,
    runtime: Runtime,
    { signal, log, connectMs }: Occasion,
    credentials?: Login,
  ): Promise<SmtpConnection> {
    const tls = await tlsOptions(settings, runtime);
    const [host, port] = [settings.host, smtpPort(settings)];
    const socket = connect({ host, port, lookup: runtime.lookup, noDelay: true }).on('error', () => undefined);
    try {
      const connected = once(socket, 'connect');
      await untilAborted(signal, connectMs ? within(connectMs, 'Connecting', connected) : connected);
      const name = canonicalDomain(runtime.config.hostname);
      const link = new SmtpConnection(
        socket,
        { host, port, name, tls, ...tlsMode(settings, Boolean(credentials)) },
        log,
      );
      await link.#call(signal, (done) => link.#connection.connect(done));
      link.#readExtensions();
      if (credentials) await link.#logIn(credentials, settings.auth?.method, signal);
      return link;
    } catch (error) {
      socket.destroy();
      throw error;
    }
  }

  get alive(): boolean {
    return !this.#connection.destroyed && this.#socket.writable;
  }

  /** The server's certificate, if the connection is encrypted. */
  get certificate(): X509Certificate | undefined {
    const socket = this.#connection._socket;
    return socket instanceof TLSSocket ? socket.getPeerX509Certificate() : undefined;
  }

  offers(extension: string): boolean {
    return (this.#connection as unknown as Internals)._supportedExtensions.includes(extension);
  }

  /** `body` is read only once the server has asked for it. `parameters` follow each address in RCPT. */
  send(
    envelope: SMTPConnection.Envelope & { parameters: Map<string, string> | undefined },
    body: Bytes,
    { signal, log }: Occasion,
  ): Promise<SMTPConnection.SentMessageInfo> {
    this.#log = log.child('upstream');
    this.#parameters = envelope.parameters;
    const connection = this.#connection;
    const over = { yet: false };
    // Nodemailer's own stream looks at each byte, which was a third of the work for a large message.
    const pipe = (): void =>
      void writeData(connection._socket as Socket, body, over).catch((error: unknown) =>
        this.#fail(Object.assign(new Error(describe(error)), { code: 'ESTREAM' })),
      );
    return this.#call<SMTPConnection.SentMessageInfo>(signal, (done) =>
      connection.send(envelope, { pipe } as unknown as Readable, (error, info) => {
        over.yet = true;
        done(error, info);
      }),
    );
  }

  /** Gives the reply, whatever it is. */
  command(line: string, signal: AbortSignal): Promise<string> {
    const internals = this.#connection as unknown as Internals;
    return this.#call<string>(signal, (done) => {
      internals._responseActions.push((reply) => done(null, reply));
      internals._sendCommand(line);
    });
  }

  async reset(signal: AbortSignal): Promise<void> {
    await this.#call(signal, (done) => this.#connection.reset(done));
  }

  /** Resolves once the server has let go too, so that it no longer counts this connection. */
  async quit(): Promise<void> {
    const closed = once(this.#socket, 'close', { signal: AbortSignal.timeout(1000) });
    if (this.alive) this.#connection.quit();
    else this.destroy();
    await closed.catch(() => this.destroy());
  }

  destroy(): void {
    this.#connection.close();
    this.#socket.destroy();
  }

  /** Nodemailer looks for each keyword in the whole reply, and so finds DSN in a host named mail-dsn. */
  #readExtensions(): void {
    const internals = this.#connection as unknown as Internals;
    const keywords = (internals._ehloLines ?? []).map((line) => line.split(' ')[0]?.toUpperCase());
    internals._supportedExtensions = internals._supportedExtensions.filter((name) => keywords.includes(name));
  }

  async #logIn({ user, password, token }: Login, wanted: string | undefined, signal: AbortSignal): Promise<void> {
    const { _supportedAuth: offered, allowsAuth } = this.#connection as unknown as Internals;
    // A server that offers no AUTH trusts our address, or will say that it does not.
    if (!allowsAuth) return;
    const method = token
      ? 'XOAUTH2'
      : (wanted?.toUpperCase() ?? ['PLAIN', 'LOGIN', 'CRAM-MD5'].find((name) => offered.includes(name)));
    if (!method) throw new Error('The server offers none of AUTH PLAIN, LOGIN and CRAM-MD5');
    const oauth2 = {
      // It asks again after a refusal. The transport does that itself, with a new token.
      getToken: (again: boolean, done: (error: Error | null, token: string) => void) =>
        done(again ? new Error(String(this.#connection.lastServerResponse)) : null, password),
      buildXOAuth2Token: (value: string) =>
        Buffer.from(`user=${user}\x01auth=Bearer ${value}\x01\x01`).toString('base64'),
    };
    const login = { user, method, ...(token ? { oauth2 } : { pass: password }) } as Parameters<
      SMTPConnection['login']
    >[0];
    this.#inAuth = true;
    await this.#call(signal, (done) => this.#connection.login(login, done)).catch((error: unknown) => {
      // After a 334, nodemailer reports our refusal to try again, and not the server's reason.
      const response = describe(error);
      throw /^[45]\d\d/.test(response) ? Object.assign(new Error(response), { response }) : error;
    });
    this.#inAuth = false;
    this.loggedIn = true;
  }

  /** Nodemailer gives us commands and replies, and never the body. */
  #trace(side: string | undefined, line: string): void {
    if (!this.#log.wants('protocol')) return;
    if (side === 'server') this.#log.write('protocol', 'upstream says', { reply: line.replace(/\r?\n/g, ' | ') });
    if (side !== 'client') return;
    const command = this.#inAuth ? `${/^AUTH \S+/.exec(line)?.[0] ?? ''} ***`.trim() : line;
    this.#log.write('protocol', 'we say', { command });
  }

  #call<T>(signal: AbortSignal, start: (done: (error?: Error | null, result?: T) => void) => void): Promise<T> {
    const call = new Promise<T>((resolve, reject) => {
      this.#fail = reject;
      this.#replies.renew();
      start((error, result) => (error ? reject(error) : resolve(result as T)));
    });
    return untilAborted(signal, call);
  }
}
