import type { ListenerConfig } from '../lib/config/listeners.js';
import { inNetworks } from '../lib/config/networks.js';
import { accept } from '../lib/intake/accept.js';
import { type Client, type Envelope, isTrusted } from '../lib/intake/client.js';
import { addRecipient, startEnvelope } from '../lib/intake/envelope.js';
import { checkPassword } from '../lib/intake/login.js';
import { Refusal } from '../lib/intake/refusal.js';
import { type Path, parsePath } from '../lib/mail/path.js';
import type { Runtime } from '../lib/runtime/runtime.js';
import { derived } from '../lib/util/derived.js';
import { describe } from '../lib/util/errors.js';
import { type Login, saslExchange } from './sasl.js';
import type { Conversation, Wire } from './wire.js';

const MAX_ERRORS = 20;

const admits = derived(({ allow, deny = [] }: ListenerConfig) => {
  const [allowed, denied] = [allow && inNetworks(allow), inNetworks(deny)];
  return (address: string): boolean => (!allowed || allowed(address)) && !denied(address);
});

function pathAfter(keyword: string, argument: string, dsn: string): Path {
  const match = new RegExp(`^${keyword}\\s*:`, 'i').exec(argument);
  const path = match && parsePath(argument.slice(match[0].length));
  if (!path) throw new Refusal(501, `${dsn} Expected ${keyword}:<address>`);
  return path;
}

/** The SMTP dialogue with one client (RFC 5321). */
export class Session implements Conversation {
  readonly #runtime: Runtime;
  readonly #wire: Wire;
  readonly #client: Client;
  readonly #onClose: () => void;
  #greeting: 'HELO' | 'EHLO' | undefined;
  #envelope: Envelope | undefined;
  #sasl: Generator<string, Login, string> | undefined;
  #errors = 0;
  #busy: Promise<void> | undefined;
  #draining = false;

  constructor(runtime: Runtime, wire: Wire, listener: string, settings: ListenerConfig, onClose: () => void) {
    this.#runtime = runtime;
    this.#wire = wire;
    this.#onClose = onClose;
    const log = runtime.log.child('ingress', { connection_id: wire.id });
    this.#client = {
      connectionId: wire.id,
      address: wire.remoteAddress,
      listener,
      settings,
      helo: '',
      protocol: 'SMTP',
      log,
    };
  }

  admit(): boolean {
    if (admits(this.#client.settings)(this.#client.address)) return true;
    this.#refuse('connect', new Refusal(554, '5.7.1 This address may not connect'));
    this.#wire.close();
    return false;
  }

  async open(): Promise<void> {
    this.#runtime.metrics.add('Connections', 1);
    this.#wire.reply(220, `${this.#runtime.config.hostname} ESMTP Postern`);
  }

  async line(text: string): Promise<void> {
    const [, word = '', argument = ''] = this.#sasl ? ['', 'AUTH'] : (/^\s*(\S*)\s*(.*)$/s.exec(text) ?? []);
    const verb = word.toUpperCase();
    const work = this.#sasl ? this.#continueAuth(text.trim()) : this.#command(verb, argument);
    this.#busy = work.catch((error: unknown) => this.#refuse(verb, error));
    await this.#busy;
    this.#busy = undefined;
    if (this.#draining) this.drain();
  }

  failed(error: Error): void {
    this.#client.log.debug('connection failed', { client: this.#client.address, reason: describe(error) });
  }

  closed(): void {
    void Promise.resolve(this.#busy).then(this.#onClose);
  }

  /** Closes the connection as soon as no message is in hand. */
  drain(): void {
    this.#draining = true;
    if (!this.#envelope && !this.#busy) this.#wire.reply(421, '4.3.2 Shutting down; try again');
  }

  /** Gives up on a message that is still arriving. One that has arrived is stored and answered first. */
  abandon(): void {
    this.#envelope = undefined;
    this.#wire.abortData();
    this.drain();
  }

  async #command(verb: string, argument: string): Promise<void> {
    const wire = this.#wire;
    switch (verb) {
      case 'HELO':
      case 'EHLO':
        return this.#hello(verb, argument.trim());
      case 'STARTTLS':
        return this.#startTls();
      case 'AUTH':
        return this.#startAuth(argument);
      case 'MAIL':
        return this.#mail(argument);
      case 'RCPT':
        await addRecipient(this.#runtime, this.#client, this.#inHand(), pathAfter('TO', argument, '5.1.3'));
        return wire.reply(250, '2.1.5 Ok');
      case 'DATA':
        return this.#data();
      case 'RSET':
        this.#envelope = undefined;
        return wire.reply(250, '2.0.0 Ok');
      case 'NOOP':
        return wire.reply(250, '2.0.0 Ok');
      case 'VRFY':
        return wire.reply(252, '2.0.0 Cannot verify, but will try to deliver');
      case 'QUIT':
        wire.reply(221, '2.0.0 Bye');
        return wire.close();
      default:
        // A web page can make a browser send a request whose body is SMTP.
        if (/^(GET|POST|PUT|HEAD|OPTIONS|CONNECT|PATCH|DELETE|[\w-]+:)$/.test(verb))
          throw new Refusal(421, '4.7.0 This is an SMTP server');
        throw new Refusal(500, '5.5.2 Unknown command');
    }
  }

  #hello(verb: 'HELO' | 'EHLO', name: string): void {
    const { hostname, limits } = this.#runtime.config;
    const { tls, auth } = this.#client.settings;
    if (!name && !isTrusted(this.#client)) throw new Refusal(501, `5.5.4 ${verb} needs a name`);
    this.#client.helo = name;
    this.#greeting = verb;
    this.#envelope = undefined;
    const secure = this.#wire.tlsVersion !== undefined;
    const extensions = [`SIZE ${limits.messageSize}`, 'PIPELINING', '8BITMIME', 'SMTPUTF8', 'ENHANCEDSTATUSCODES'];
    if (tls === 'starttls' && !secure) extensions.push('STARTTLS');
    if (auth !== 'none' && secure) extensions.push('AUTH PLAIN LOGIN');
    this.#wire.reply(250, [hostname, ...(verb === 'EHLO' ? extensions : [])]);
  }

  #startTls(): void {
    if (this.#client.settings.tls !== 'starttls' || this.#wire.tlsVersion)
      throw new Refusal(502, '5.5.1 STARTTLS is not offered');
    this.#wire.reply(220, '2.0.0 Ready for TLS');
    this.#wire.startTls();
    // RFC 3207 §4.2: nothing learned in the clear is kept.
    this.#greeting = this.#envelope = this.#client.user = undefined;
    this.#client.helo = '';
  }

  #startAuth(argument: string): Promise<void> {
    if (this.#client.settings.auth === 'none') throw new Refusal(502, '5.5.1 AUTH is not offered');
    if (!this.#wire.tlsVersion) throw new Refusal(538, '5.7.11 Use STARTTLS first');
    if (this.#client.user !== undefined || this.#envelope) throw new Refusal(503, '5.5.1 AUTH is not possible now');
    this.#sasl = saslExchange(argument);
    return this.#continueAuth('');
  }

  async #continueAuth(answer: string): Promise<void> {
    const sasl = this.#sasl;
    this.#sasl = undefined;
    const step = sasl?.next(answer);
    if (!step?.done) {
      this.#sasl = sasl;
      return this.#wire.reply(334, step?.value ?? '');
    }
    const { user, password } = step.value;
    if (!(await checkPassword(this.#runtime, user, password)))
      throw new Refusal(535, '5.7.8 Wrong user name or password');
    this.#client.user = user;
    this.#wire.reply(235, '2.7.0 Authenticated');
  }

  async #mail(argument: string): Promise<void> {
    const client = this.#client;
    if (client.settings.auth === 'required' && client.user === undefined)
      throw new Refusal(530, '5.7.0 Authentication required');
    if (!this.#greeting && !isTrusted(client)) throw new Refusal(503, '5.5.1 Send EHLO first');
    if (this.#envelope) throw new Refusal(503, '5.5.1 A sender has already been given');
    const marks = `${this.#wire.tlsVersion ? 'S' : ''}${client.user === undefined ? '' : 'A'}`;
    client.protocol = this.#greeting === 'EHLO' || marks ? `ESMTP${marks}` : 'SMTP';
    this.#envelope = await startEnvelope(this.#runtime, client, pathAfter('FROM', argument, '5.1.7'));
    this.#wire.reply(250, '2.1.0 Ok');
  }

  async #data(): Promise<void> {
    const envelope = this.#inHand();
    if (envelope.recipients.length === 0) throw new Refusal(554, '5.5.1 No valid recipients');
    this.#envelope = undefined;
    const { id } = await this.#wire.receiveData((data) => accept(this.#runtime, this.#client, envelope, data));
    this.#errors = 0;
    this.#wire.reply(250, `2.0.0 Ok: queued as ${id}`);
  }

  #inHand(): Envelope {
    if (!this.#envelope) throw new Refusal(503, '5.5.1 Send MAIL first');
    return this.#envelope;
  }

  #refuse(stage: string, error: unknown): void {
    const { code, message, cause } =
      error instanceof Refusal ? error : new Refusal(451, '4.3.0 Try again later', describe(error));
    const { log, address, listener } = this.#client;
    log.info('refused', {
      stage: stage.slice(0, 20),
      smtp_response: `${code} ${message}`,
      reason: cause,
      client: address,
      listener,
    });
    this.#runtime.metrics.add('Refused', 1);
    this.#wire.reply(code, message);
    // RFC 5321 §4.5.3.1.10: a client may well run into the limit on recipients.
    if (code !== 452 && ++this.#errors >= MAX_ERRORS) this.#wire.reply(421, '4.7.0 Too many errors');
  }
}
