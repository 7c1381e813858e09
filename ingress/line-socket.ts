// A client's socket as lines and counted bytes, for IMAP and POP3. It reads only when asked, and so holds little.

import { once } from 'node:events';
import type { Socket } from 'node:net';
import { TLSSocket, type TLSSocketOptions } from 'node:tls';
import type { Bytes } from '../lib/util/bytes.js';
import { takingTurns } from '../lib/util/turns.js';

const NONE: Buffer = Buffer.alloc(0);
const WRITE_BYTES = 32 * 1024;
/** How long a client has to take our last words. */
const LINGER_MS = 2000;

export class ClosedError extends Error {}
export class LineTooLongError extends Error {}

export class LineSocket {
  #socket: Socket;
  #input = NONE;
  #output = '';
  #isEnded = false;
  #wake: () => void = () => undefined;
  readonly #onIdle: () => void;
  readonly #giveWay = takingTurns();

  constructor(socket: Socket, onIdle: () => void) {
    this.#socket = socket;
    this.#onIdle = onIdle;
    this.#listen();
  }

  get tlsVersion(): string | undefined {
    return this.#socket instanceof TLSSocket ? (this.#socket.getProtocol() ?? undefined) : undefined;
  }

  get isOpen(): boolean {
    return this.#socket.writable;
  }

  get bytesRead(): number {
    return this.#socket.bytesRead;
  }

  set idleTime(ms: number) {
    this.#socket.setTimeout(ms);
  }

  /** As Latin-1, without its line end. Throws ClosedError or LineTooLongError. */
  async line(most: number): Promise<string> {
    // Lines that a client sent ahead would otherwise all be handled without a pause.
    await this.#giveWay();
    for (let searched = 0; ; await this.#fill()) {
      const end = this.#input.indexOf(0x0a, searched);
      searched = this.#input.length;
      if ((end < 0 ? searched : end) > most + 1) throw new LineTooLongError(`A line has up to ${most} bytes`);
      if (end >= 0)
        return this.#take(end + 1)
          .toString('latin1')
          .replace(/\r?\n$/, '');
    }
  }

  async *bytes(count: number): Bytes {
    for (let left = count; left > 0; ) {
      if (this.#input.length === 0) await this.#fill();
      const chunk = this.#take(left);
      left -= chunk.length;
      yield chunk;
    }
  }

  /** Takes Latin-1. It goes out when we next wait for the client, or with `flush`. */
  write(text: string): void {
    this.#output += text;
  }

  /** Waits while the client is behind. Throws ClosedError. */
  async pace(): Promise<void> {
    if (this.#output.length >= WRITE_BYTES) this.flush();
    while (this.#socket.writableNeedDrain && this.isOpen) await this.#next();
    if (!this.isOpen) throw new ClosedError();
  }

  flush(): void {
    if (this.#output && this.isOpen) this.#socket.write(this.#output, 'latin1');
    this.#output = '';
  }

  /** What the client sent ahead of the handshake is dropped (RFC 9051 §6.2.1). */
  async startTls(options: TLSSocketOptions): Promise<void> {
    this.flush();
    const plain = this.#socket;
    const idleTime = plain.timeout ?? 0;
    if (plain.bytesWritten > 0) while (plain.read());
    this.#input = NONE;
    plain.setTimeout(0).removeAllListeners('readable');
    this.#socket = new TLSSocket(plain, { ...options, isServer: true }).setTimeout(idleTime);
    this.#listen();
    const closed = once(this.#socket, 'close').then(() => Promise.reject(new ClosedError()));
    await Promise.race([once(this.#socket, 'secure'), closed]);
  }

  close(): void {
    this.flush();
    this.#isEnded = true;
    const socket = this.#socket;
    const timer = setTimeout(() => socket.destroy(), LINGER_MS).unref();
    socket
      .once('close', () => clearTimeout(timer))
      .removeAllListeners('readable')
      .resume()
      .end();
    this.#wake();
  }

  #listen(): void {
    const wake = (): void => this.#wake();
    const end = (): void => {
      this.#isEnded = true;
      this.#wake();
    };
    this.#socket.on('readable', wake).on('drain', wake).on('end', end).on('close', end).on('error', end);
    this.#socket.on('timeout', this.#onIdle);
  }

  #next(): Promise<void> {
    return new Promise((resolve) => {
      const earlier = this.#wake;
      this.#wake = () => {
        this.#wake = () => undefined;
        earlier();
        resolve();
      };
    });
  }

  #take(count: number): Buffer {
    const taken = this.#input.subarray(0, count);
    this.#input = count < this.#input.length ? this.#input.subarray(count) : NONE;
    return taken;
  }

  async #fill(): Promise<void> {
    this.flush();
    for (;;) {
      const chunk: Buffer | null = this.isOpen ? this.#socket.read() : null;
      if (chunk) {
        this.#input = this.#input.length > 0 ? Buffer.concat([this.#input, chunk]) : chunk;
        return;
      }
      if (this.#isEnded) throw new ClosedError();
      await this.#next();
    }
  }
}
