// All use of smtp-server's internals is in this file, and its version is pinned. It gives us line and DATA framing,
// TLS and time-outs. Its command handlers are replaced, since they refuse much of what devices send.
import type { Socket } from 'node:net';
import type { PassThrough } from 'node:stream';
import { TLSSocket } from 'node:tls';
import { SMTPServer, type SMTPServerOptions } from 'smtp-server';
import { SMTPConnection, type SMTPConnectionOptions } from 'smtp-server/lib/smtp-connection.js';
import { Refusal } from '../lib/intake/refusal.js';
import { type Bytes, Remaining } from '../lib/util/bytes.js';
import { randomToken } from '../lib/util/id.js';

/** A connection, as a conversation sees it. */
export interface Wire {
  readonly id: string;
  readonly remoteAddress: string;
  /** Such as TLSv1.3, once encrypted. */
  readonly tlsVersion: string | undefined;
  /** The common name of a client certificate that our authorities vouch for. */
  readonly certifiedName: string | undefined;
  readonly bytesRead: number;
  /** One write, whatever the number of lines. 421 also closes the connection (RFC 5321 §3.8). */
  reply(code: number, text: string | string[]): void;
  startTls(): void;
  /** Answers 354 and lends the data to `use`. Settles only after the final dot, however little of it `use` read. */
  receiveData<T>(use: (data: Bytes) => Promise<T>): Promise<T>;
  /** Breaks off data that is still arriving. */
  abortData(): void;
  close(): void;
}

export interface Conversation {
  /** False to turn the client away before any TLS handshake. */
  admit(): boolean;
  open(): Promise<void>;
  /** Never rejects. The next line waits for it. */
  line(text: string): Promise<void>;
  /** The last line of each reply, those that the wire gives by itself included. */
  said(line: string): void;
  failed(error: Error, inHandshake: boolean): void;
  closed(): void;
}

export type TlsSettings = Pick<
  SMTPServerOptions,
  'cert' | 'key' | 'pfx' | 'passphrase' | 'ca' | 'minVersion' | 'ciphers' | 'requestCert'
>;

const gone = (): Refusal => new Refusal(421, '4.4.2 The connection closed before the end of the message');

type Parser = ReturnType<SMTPConnection['_createParser']>;

const DOT = 0x2e;
const LINE_WITH_DOT = Buffer.from('\n.');
/** More than the parser needs to see of what comes before a dot. */
const LOOK_BEHIND = 8;

/** The parser looks at each byte of DATA. A stretch in which no line begins with a dot can pass it by. */
function skimming(parser: Parser): Parser {
  const feed = parser._feedDataStream.bind(parser);
  parser._feedDataStream = (chunk, done) => {
    const [held, data] = [parser._lastBytes || undefined, parser._dataStream];
    const dot = chunk.indexOf(LINE_WITH_DOT);
    const plain = (dot < 0 ? chunk.length : dot) - LOOK_BEHIND;
    if (plain <= 0 || chunk[0] === DOT || held?.includes(DOT) || !data?.writable) return feed(chunk, done);
    if (held) data.write(held);
    data.write(chunk.subarray(0, plain));
    parser._lastBytes = false;
    parser._countDataBytes(plain);
    feed(chunk.subarray(plain), done);
  };
  return parser;
}

class Connection extends SMTPConnection implements Wire {
  readonly #conversation: Conversation;
  #opened: Promise<void> | undefined;
  #readOn: (() => void) | undefined;

  constructor(
    server: SMTPServer,
    socket: Socket,
    options: SMTPConnectionOptions | undefined,
    talk: (wire: Wire) => Conversation,
  ) {
    super(server, socket, options);
    this.#conversation = talk(this);
  }

  get tlsVersion(): string | undefined {
    return this._socket instanceof TLSSocket ? (this._socket.getProtocol() ?? undefined) : undefined;
  }

  get certifiedName(): string | undefined {
    const certificate =
      this._socket instanceof TLSSocket && this._socket.authorized ? this._socket.getPeerCertificate() : undefined;
    // OpenSSL reports no error for a resumed TLS 1.3 session that never showed a certificate.
    return certificate?.subject?.CN ? String(certificate.subject.CN) : undefined;
  }

  get bytesRead(): number {
    return this._socket.bytesRead;
  }

  /** The original waits 100 ms, and drops a client that talks first. */
  override init(): void {
    if (this.needsUpgrade && !this.#conversation.admit()) {
      this._socket.destroy();
      this._onClose();
      return;
    }
    this._setListeners(() => {
      if (this.needsUpgrade || this.#conversation.admit()) this.#opened = this.#conversation.open();
    });
  }

  override _createParser(): Parser {
    // A client that has stopped sending may still be reading, so we close only once all that it sent is answered.
    return skimming(super._createParser()).once('finish', () => this.close());
  }

  override _onCommand(command: Buffer, next?: () => void): void {
    // With no `next`, this is a line that the client never finished.
    if (!next || !this.#opened) return;
    this._handlerPending = true;
    this.#readOn = next;
    void this.#opened.then(async () => {
      if (!this._closing && !this._closed) await this.#conversation.line(command.toString());
      this._handlerPending = false;
      if (this._dataStream) this.#leaveData();
      else this._whenWritable(next);
    });
  }

  override _onError(error: Error): void {
    if (!this._closing) this.#conversation.failed(error, this._upgrading);
    this.close();
  }

  override _onTimeout(): void {
    if (this._closing) this._socket.destroy();
    else if (this._handlerPending && !this.#awaitsClient()) this._armTimeout();
    else this.reply(421, '4.4.2 Idle for too long');
  }

  abortData(): void {
    if (this._dataStream && !this._dataStream.writableEnded) this._dataStream.destroy();
  }

  override close(): void {
    this.abortData();
    super.close();
  }

  override _onClose(): void {
    if (!this._closed) this.#conversation.closed();
    super._onClose();
  }

  reply(code: number, text: string | string[]): void {
    const lines = (Array.isArray(text) ? text : [text]).map(
      (line, index, all) => `${code}${index < all.length - 1 ? '-' : ' '}${line.replace(/\p{Cc}/gu, ' ')}\r\n`,
    );
    if (this._socket.writable && !this._upgrading && !this.#beforeHandshake) {
      this._socket.write(lines.join(''));
      this.#conversation.said(lines.at(-1)?.trimEnd() ?? '');
    }
    if (code === 421) this.close();
  }

  /** What the client sent ahead of the handshake is dropped with the old parser (RFC 3207 §4.2). */
  startTls(): void {
    this.upgrade(() => undefined);
  }

  async receiveData<T>(use: (data: Bytes) => Promise<T>): Promise<T> {
    if (!this._parser) throw gone();
    const stream = this._parser.startDataMode();
    this._dataStream = stream;
    const ended = new Promise((resolve) => stream.on('error', () => undefined).once('close', resolve));
    const chunks = chunksOf(stream);
    this.reply(354, 'End with <CRLF>.<CRLF>');
    this.#readOn?.();
    try {
      return await use(new Remaining({ next: () => chunks.next() }));
    } finally {
      while (!(await chunks.next().catch(() => ({ done: true }))).done);
      await ended;
    }
  }

  get #beforeHandshake(): boolean {
    return this.needsUpgrade && this.tlsVersion === undefined;
  }

  #awaitsClient(): boolean {
    return Boolean(this._dataStream && !this._dataStream.writableEnded && this._dataStream.readableLength === 0);
  }

  #leaveData(): void {
    this._dataStream = false;
    const parser = this._parser;
    if (parser) this._whenWritable(() => parser.continue());
  }
}

async function* chunksOf(stream: PassThrough): AsyncGenerator<Buffer> {
  try {
    yield* stream;
  } catch {
    throw gone();
  }
}

export class WireServer extends SMTPServer {
  readonly #talk: (wire: Wire) => Conversation;

  constructor(options: { implicitTls: boolean; idleMs: number }, talk: (wire: Wire) => Conversation) {
    const { implicitTls: secure, idleMs: socketTimeout } = options;
    // With no name, it would ask the system for one at each connection.
    super({ name: 'postern', logger: false, secure, needsUpgrade: secure, socketTimeout, allowHalfOpen: true });
    // Its built-in key is public. With no context, a handshake fails until we supply one.
    this.secureContext.clear();
    this.#talk = talk;
  }

  setIdleTime(ms: number): void {
    this.options.socketTimeout = ms;
  }

  /** Used from the next handshake on. Throws if the certificate and key cannot be used. */
  useTls(settings: TlsSettings): void {
    const working = this.secureContext;
    try {
      // Every key is given, since smtp-server would fill a missing one from its own.
      this.updateSecureContext({ ...settings, rejectUnauthorized: false });
    } catch (error) {
      this.secureContext = working;
      throw error;
    }
  }

  /** The original leaves the socket for a moment with nobody listening for errors. */
  override _handleProxy(socket: Socket, next: (error: null, options: { id: string }) => void): void {
    socket.on('error', () => undefined);
    next(null, { id: randomToken() + randomToken() });
  }

  override connect(socket: Socket, options?: SMTPConnectionOptions): void {
    new Connection(this, socket, options, this.#talk).init();
  }
}
