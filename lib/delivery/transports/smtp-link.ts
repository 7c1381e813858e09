import type { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { connect, isIP, type Socket } from 'node:net';
import type { Readable } from 'node:stream';
import type { ConnectionOptions } from 'node:tls';
import { TLSSocket } from 'node:tls';
import SMTPConnection from 'nodemailer/lib/smtp-connection';
import { type DestinationOf, smtpPort } from '../../config/destinations.js';
import { isLoopback } from '../../config/networks.js';
import type { Credentials } from '../../ledger/credentials.js';
import { canonicalDomain } from '../../mail/address.js';
import type { Runtime } from '../../runtime/runtime.js';
import type { Log } from '../../telemetry/log.js';
import { untilAborted } from '../../util/async.js';

type Settings = DestinationOf<'smtp'>;

/** What nodemailer learns from EHLO and keeps to itself. Its version is pinned for this. */
interface Offers {
  _supportedExtensions: string[];
  _supportedAuth: string[];
}

/** With `token`, the password is an OAuth2 access token. */
export interface Login extends Credentials {
  token?: true;
}

export interface Occasion {
  signal: AbortSignal;
  log: Log;
}

async function tlsOptions(settings: Settings, { secrets }: Runtime): Promise<ConnectionOptions> {
  const { ca, certificate, ciphers, verify, servername = settings.host } = settings;
  return {
    rejectUnauthorized: verify,
    // RFC 6066 §3: an address is never sent as the server's name, but the certificate is still held against it.
    ...(isIP(servername) ? { host: servername } : { servername }),
    ...(ciphers && { ciphers }),
    ...(ca && { ca: await secrets.text(ca) }),
    ...(certificate && { cert: await secrets.text(certificate.cert), key: await secrets.text(certificate.key) }),
  };
}

function tlsMode(settings: Settings, logsIn: boolean): SMTPConnection.Options {
  const { tls, host } = settings;
  if (tls === 'implicit' || (tls === 'auto' && smtpPort(settings) === 465)) return { secure: true };
  // Someone in the path could hide STARTTLS to read the password.
  const requireTLS = tls === 'starttls' || (tls === 'auto' && logsIn && !isLoopback(host));
  return { secure: false, requireTLS, ignoreTLS: tls === 'none', opportunisticTLS: tls === 'opportunistic' };
}

/** One connection to an upstream server. Every call ends when its signal aborts or the connection does. */
export class SmtpLink {
  readonly address: string;
  loggedIn = false;
  readonly #socket: Socket;
  readonly #connection: SMTPConnection;
  #fail: (error: unknown) => void = () => undefined;
  #log: Log;
  #inAuth = false;

  private constructor(socket: Socket, options: SMTPConnection.Options, log: Log) {
    this.#log = log.child('upstream');
    this.address = socket.remoteAddress ?? '';
    this.#socket = socket;
    this.#connection = new SMTPConnection({ ...options, connection: socket, transactionLog: true });
    const quiet = (): void => undefined;
    const debug = ({ tnx }: { tnx?: string }, line: string): void => this.#trace(tnx, line);
    Object.assign(this.#connection, {
      logger: { trace: quiet, debug, info: quiet, warn: quiet, error: quiet, fatal: quiet },
    });
    this.#connection.on('error', (error) => this.#fail(error));
    // Deferred, so that a call's own error, which has the server's reply, comes first.
    this.#connection.once('end', () => setImmediate(() => this.#fail(new Error('The server closed the connection'))));
  }

  static async open(
    settings: Settings,
    runtime: Runtime,
    { signal, log }: Occasion,
    credentials?: Login,
  ): Promise<SmtpLink> {
    const tls = await tlsOptions(settings, runtime);
    const [host, port] = [settings.host, smtpPort(settings)];
    const socket = connect({ host, port, lookup: runtime.lookup, noDelay: true }).on('error', () => undefined);
    try {
      await untilAborted(signal, once(socket, 'connect'));
      const name = canonicalDomain(runtime.config.hostname);
      const link = new SmtpLink(socket, { host, port, name, tls, ...tlsMode(settings, Boolean(credentials)) }, log);
      await link.#call(signal, (done) => link.#connection.connect(done));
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
    return (this.#connection as unknown as Offers)._supportedExtensions.includes(extension);
  }

  send(
    envelope: SMTPConnection.Envelope,
    body: Readable,
    { signal, log }: Occasion,
  ): Promise<SMTPConnection.SentMessageInfo> {
    this.#log = log.child('upstream');
    return this.#call(signal, (done) => this.#connection.send(envelope, body, done));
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

  async #logIn({ user, password, token }: Login, wanted: string | undefined, signal: AbortSignal): Promise<void> {
    const offered = (this.#connection as unknown as Offers)._supportedAuth;
    // A server that offers no AUTH trusts our address, or will say that it does not.
    if (offered.length === 0) return;
    const method = token
      ? 'XOAUTH2'
      : (wanted?.toUpperCase() ?? offered.find((name) => name === 'PLAIN' || name === 'LOGIN'));
    if (!method) throw new Error(`The server offers neither AUTH PLAIN nor LOGIN, only ${offered.join(', ')}`);
    const oauth2 = {
      // It asks again after a refusal. The transport does that itself, with a new token.
      getToken: (again: boolean, done: (error: Error | null, token: string) => void) =>
        done(again ? new Error('535 5.7.8 The access token was refused') : null, password),
      buildXOAuth2Token: (value: string) =>
        Buffer.from(`user=${user}\x01auth=Bearer ${value}\x01\x01`).toString('base64'),
    };
    const login = { user, method, ...(token ? { oauth2 } : { pass: password }) } as Parameters<
      SMTPConnection['login']
    >[0];
    this.#inAuth = true;
    await this.#call(signal, (done) => this.#connection.login(login, done));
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
      start((error, result) => (error ? reject(error) : resolve(result as T)));
    });
    return untilAborted(signal, call);
  }
}
