// What each SMTP command means, given those before it.

import { accept } from '../../lib/intake/accept.js';
import { type Client, type Envelope, isForgiven, type Marks } from '../../lib/intake/client.js';
import { addRecipient, closeEnvelope, startEnvelope } from '../../lib/intake/envelope.js';
import { identify, logIn, vouchedFor } from '../../lib/intake/login/login.js';
import { Refusal } from '../../lib/intake/refusal.js';
import type { Credentials } from '../../lib/ledger/credentials.js';
import { type Path, parsePath } from '../../lib/mail/path.js';
import type { Runtime } from '../../lib/runtime/runtime.js';
import { saslExchange } from '../sasl.js';
import { Chunking } from './chunking.js';
import { banner, hello, offersAuth, offersStartTls } from './greeting.js';
import type { Wire } from './wire/wire.js';

export type Reply = [code: number, text: string | string[]];

/** A web page can make a browser send a request whose body is SMTP. */
const HTTP = /^(GET|POST|PUT|HEAD|OPTIONS|CONNECT|PATCH|DELETE|[\w-]+:)$/;

function pathAfter(keyword: RegExp, argument: string, complaint: string): Path {
  const match = keyword.exec(argument);
  const path = match && parsePath(argument.slice(match[0].length));
  if (!path) throw new Refusal(501, complaint);
  return path;
}

/** What each command means, given those before it (RFC 5321 §4.1). Its methods give a reply or throw a Refusal. */
export class Dialogue {
  #envelope: Envelope | undefined;
  readonly #chunking = new Chunking();
  readonly #runtime: Runtime;
  readonly #wire: Wire;
  readonly #client: Client;
  #atConnect: Marks = {};
  #greeting: 'HELO' | 'EHLO' | undefined;
  #sasl: Generator<string, Credentials, string> | undefined;
  /** How AUTH ended. A login that `anyLogin` let pass has proved nothing. */
  #login: 'proved' | 'unchecked' | undefined;
  #transactions = 0;

  constructor(runtime: Runtime, wire: Wire, client: Client) {
    this.#runtime = runtime;
    this.#wire = wire;
    this.#client = client;
  }

  /** The message in hand. */
  get envelope(): Envelope | undefined {
    return this.#envelope;
  }

  set envelope(envelope: Envelope | undefined) {
    this.#chunking.abort();
    this.#envelope = envelope;
  }

  /** The next line is not a command, but may hold a password. */
  get inAuth(): boolean {
    return this.#sasl !== undefined;
  }

  get habits(): { transactions: number; esmtp: boolean } {
    return { transactions: this.#transactions, esmtp: this.#greeting === 'EHLO' };
  }

  /** False again once its key or user has gone. */
  get #loggedIn(): boolean {
    return this.#login === 'unchecked' || (this.#login === 'proved' && this.#client.identity !== undefined);
  }

  async open(): Promise<Reply> {
    this.#client.tls = this.#wire.tlsVersion;
    const text = await banner(this.#runtime, this.#client);
    this.#atConnect = { hold: this.#client.hold, attributes: this.#client.attributes };
    return [220, text];
  }

  async answer(verb: string, argument: string): Promise<Reply> {
    this.#client.tls ??= this.#wire.tlsVersion;
    switch (verb) {
      case 'HELO':
      case 'EHLO':
        return this.#hello(verb, argument.trim());
      case 'STARTTLS':
        return this.#startTls();
      case 'AUTH':
        return this.#authenticate(argument);
      case 'MAIL':
        return this.#mail(argument);
      case 'RCPT':
        return this.#rcpt(argument);
      case 'DATA':
        return this.#data();
      case 'BDAT':
        return this.#chunk(argument);
      case 'RSET':
        this.envelope = undefined;
        return [250, '2.0.0 Ok'];
      case 'NOOP':
        return [250, '2.0.0 Ok'];
      case 'VRFY':
        return [252, '2.0.0 Cannot verify, but will try to deliver'];
      case 'QUIT':
        return [221, '2.0.0 Bye'];
      default:
        throw HTTP.test(verb)
          ? new Refusal(421, '4.7.0 This is an SMTP server')
          : new Refusal(500, '5.5.2 Unknown command');
    }
  }

  async #hello(verb: 'HELO' | 'EHLO', name: string): Promise<Reply> {
    const lines = await hello(this.#runtime, this.#client, verb, name);
    this.#greeting = verb;
    this.envelope = undefined;
    return [250, lines];
  }

  #startTls(): Reply {
    if (!offersStartTls(this.#client)) throw new Refusal(502, '5.5.1 STARTTLS is not offered');
    // RFC 3207 §4.2: nothing learned in the clear is kept.
    Object.assign(this.#client, { helo: '', identity: undefined }, this.#atConnect);
    this.#greeting = this.envelope = undefined;
    this.#login = undefined;
    return [220, '2.0.0 Ready for TLS'];
  }

  async #authenticate(text: string): Promise<Reply> {
    if (this.#client.settings.auth === 'none') throw new Refusal(502, '5.5.1 AUTH is not offered');
    if (!offersAuth(this.#client)) throw new Refusal(538, '5.7.11 Use STARTTLS first');
    if (this.#loggedIn || this.envelope) throw new Refusal(503, '5.5.1 AUTH is not possible now');
    const sasl = this.#sasl ?? saslExchange(text);
    this.#sasl = undefined;
    const step = sasl.next(text.trim());
    if (!step.done) {
      this.#sasl = sasl;
      return [334, step.value];
    }
    await logIn(this.#runtime, this.#client, step.value);
    this.#login = this.#client.identity ? 'proved' : 'unchecked';
    return [235, '2.7.0 Authenticated'];
  }

  async #mail(argument: string): Promise<Reply> {
    const client = this.#client;
    if (this.envelope) throw new Refusal(503, '5.5.1 A sender has already been given');
    this.#checkCredentials();
    if (!this.#greeting && client.settings.strict) throw new Refusal(503, '5.5.1 Send EHLO first');
    if (!client.helo && !isForgiven(client)) throw new Refusal(503, '5.5.1 Send EHLO with your name first');
    // Leaving the greeting out must not get round what is said about it.
    if (!this.#greeting) await this.#hello('HELO', '');

    const marks = `${client.tls ? 'S' : ''}${client.identity ? 'A' : ''}`;
    client.protocol = this.#greeting === 'EHLO' || marks ? `ESMTP${marks}` : 'SMTP';
    client.log = client.log.child('ingress', { transaction_id: ++this.#transactions });
    this.envelope = await startEnvelope(
      this.#runtime,
      client,
      pathAfter(/^FROM\s*:/i, argument, '5.1.7 Expected FROM:<address>'),
    );
    return [250, '2.1.0 Ok'];
  }

  #checkCredentials(): void {
    const client = this.#client;
    const { requireTls, clientCertificate, auth } = client.settings;
    // RFC 3207 §4
    if (requireTls && !client.tls) throw new Refusal(530, '5.7.0 Use STARTTLS first');
    const user = clientCertificate && this.#wire.certifiedName;
    if (clientCertificate?.required && !user) throw new Refusal(530, '5.7.0 A client certificate is required');
    if (user && !client.identity) identify(this.#runtime, client, vouchedFor(this.#runtime, user));
    if (auth === 'required' && !client.identity && !this.#loggedIn)
      throw new Refusal(530, '5.7.0 Authentication required');
  }

  async #rcpt(argument: string): Promise<Reply> {
    const envelope = this.#inHand();
    envelope.named ||= !/^TO\s*:\s*<\s*>/i.test(argument);
    await addRecipient(
      this.#runtime,
      this.#client,
      envelope,
      pathAfter(/^TO\s*:/i, argument, '5.1.3 Expected TO:<address>'),
    );
    return [250, '2.1.5 Ok'];
  }

  async #data(): Promise<Reply> {
    const envelope = this.#inHand();
    closeEnvelope(this.#runtime, this.#client, envelope);
    this.envelope = undefined;
    const { id } = await this.#wire.receiveData((data) => accept(this.#runtime, this.#client, envelope, data));
    return [250, `2.0.0 Ok: queued as ${id}`];
  }

  async #chunk(argument: string): Promise<Reply> {
    const message = await this.#chunking
      .take(this.#wire, argument, () => {
        const envelope = this.#inHand();
        closeEnvelope(this.#runtime, this.#client, envelope);
        return (data) => accept(this.#runtime, this.#client, envelope, data);
      })
      .catch((error: unknown) => {
        this.envelope = undefined;
        throw error;
      });
    if (!message) return [250, '2.0.0 Ok: go on'];
    this.envelope = undefined;
    return [250, `2.0.0 Ok: queued as ${message.id}`];
  }

  #inHand(): Envelope {
    if (this.#chunking.hasBegun) throw new Refusal(503, '5.5.1 Finish with BDAT LAST, or send RSET');
    if (!this.envelope) throw new Refusal(503, '5.5.1 Send MAIL first');
    return this.envelope;
  }
}
