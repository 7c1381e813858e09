// All use of smtp-server's internals is in this folder, and its version is pinned. It gives us line and DATA framing,
// TLS and time-outs. Its command handlers are replaced, since they refuse much of what devices send.

import type { Socket } from 'node:net';
import type { PassThrough } from 'node:stream';
import { TLSSocket } from 'node:tls';
import type { SMTPServer } from 'smtp-server';
import { SMTPConnection, type SMTPConnectionOptions } from 'smtp-server/lib/smtp-connection.js';
import { Refusal } from '../../../lib/intake/refusal.js';
import { type Bytes, bytesOf, Remaining } from '../../../lib/util/bytes.js';
import { takingTurns } from '../../../lib/util/turns.js';
import { countData } from './counted-data.js';
import { type Parser, withDataFastPath } from './data-fast-path.js';
import type { Conversation, Wire } from './wire.js';

const gone = (): Refusal => new Refusal(421, '4.4.2 The connection closed before the end of the message');

export class Connection extends SMTPConnection implements Wire {
  readonly conversation: Conversation;
  /** What a PROXY header took up. */
  readonly #proxyBytes: number;
  readonly #giveWay = takingTurns();
  #opened: Promise<void> | undefined;
  #readOn: (() => void) | undefined;

  constructor(
    server: SMTPServer,
    socket: Socket,
    options: SMTPConnectionOptions | undefined,
    talk: (wire: Wire) => Conversation,
  ) {
    super(server, socket, options);
    this.#proxyBytes = socket.bytesRead - socket.readableLength;
    this.conversation = talk(this);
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
    return this._socket.bytesRead - (this._socket instanceof TLSSocket ? 0 : this.#proxyBytes);
  }

  /** The original waits 100 ms, and drops a client that talks first. */
  override init(): void {
    if (this.needsUpgrade && !this.conversation.admit()) {
      this._socket.destroy();
      this._onClose();
      return;
    }
    this._setListeners(() => {
      if (this.needsUpgrade || this.conversation.admit()) this.#opened = this.conversation.open();
    });
    if (!this.needsUpgrade) this._socket.prependOnceListener('data', (first: Buffer) => this.#checkForTls(first));
  }

  override _createParser(): Parser {
    const parser = withDataFastPath(super._createParser());
    const endData = parser._endDataMode.bind(parser);
    // Each chunk or message in one buffer wraps `done` once more. Thousands of nested calls would overflow the stack.
    parser._endDataMode = (chunk, rest, done) => endData(chunk, rest, (error) => queueMicrotask(() => done(error)));
    // A client that has stopped sending may still be reading, so we close only once all that it sent is answered.
    return parser.once('finish', () => this.close());
  }

  override _onCommand(command: Buffer, next?: () => void): void {
    // With no `next`, this is a line that the client never finished.
    if (!next || !this.#opened) return;
    this._handlerPending = true;
    this.#readOn = next;
    void this.#opened.then(async () => {
      // Pipelined commands would otherwise all run without a pause.
      await this.#giveWay();
      if (!this._closing && !this._closed) await this.conversation.line(command.toString());
      this._handlerPending = false;
      if (this._dataStream) this.#leaveData();
      else this._whenWritable(next);
    });
  }

  override _onError(error: Error): void {
    if (!this._closing) this.conversation.failed(error, this._upgrading);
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
    if (!this._closed) this.conversation.closed();
    super._onClose();
  }

  reply(code: number, text: string | string[]): void {
    const lines = (Array.isArray(text) ? text : [text]).map(
      (line, index, all) => `${code}${index < all.length - 1 ? '-' : ' '}${line.replace(/\p{Cc}/gu, ' ')}\r\n`,
    );
    if (this._socket.writable && !this._upgrading && !this.#beforeHandshake) {
      this._socket.write(lines.join(''));
      this.conversation.said(lines.at(-1)?.trimEnd() ?? '');
    }
    if (code === 421) this.close();
  }

  /** What the client sent ahead of the handshake is dropped with the old parser (RFC 3207 §4.2). */
  startTls(): void {
    this.upgrade(() => undefined);
  }

  receiveData<T>(use: (data: Bytes) => Promise<T>): Promise<T> {
    return this.#receive(use, undefined);
  }

  receiveChunk<T>(size: number, use: (data: Bytes) => Promise<T>): Promise<T> {
    return size === 0 ? use(bytesOf()) : this.#receive(use, size);
  }

  async #receive<T>(use: (data: Bytes) => Promise<T>, size: number | undefined): Promise<T> {
    if (!this._parser) throw gone();
    const stream = this._parser.startDataMode();
    this._dataStream = stream;
    const ended = new Promise((resolve) => stream.on('error', () => undefined).once('close', resolve));
    const chunks = chunksOf(stream);
    if (size) countData(this._parser, size);
    else this.reply(354, 'End with <CRLF>.<CRLF>');
    this.#readOn?.();
    try {
      return await use(new Remaining({ next: () => chunks.next() }));
    } finally {
      while (!(await chunks.next().catch(() => ({ done: true }))).done);
      await ended;
    }
  }

  #checkForTls(first: Buffer): void {
    // RFC 8446 §5.1, and the SSL 2 form that old devices send (RFC 5246 §E.2).
    if (!/^(1603|8...0103)/.test(first.toString('hex', 0, 4))) return;
    this.conversation.wantsTls();
    this.close();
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
