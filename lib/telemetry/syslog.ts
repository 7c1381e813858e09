import { createSocket, type Socket } from 'node:dgram';
import { isIPv6 } from 'node:net';
import { hostname } from 'node:os';
import type { LogLevel, LogSettings } from '../config/log.js';

type Settings = NonNullable<LogSettings['syslog']>;

const SEVERITIES: Partial<Record<LogLevel, number>> = { error: 3, warn: 4, info: 6 };
const DEBUG = 7;

/** RFC 5424 messages over UDP (RFC 5426), which can never keep mail waiting. */
export class Syslog {
  readonly #settings: Settings;
  readonly #socket: Socket;
  #lastSent: Promise<unknown> | undefined;

  constructor(settings: Settings) {
    this.#settings = settings;
    this.#socket = createSocket(isIPv6(settings.host) ? 'udp6' : 'udp4')
      .on('error', () => undefined)
      .unref();
  }

  send(level: LogLevel, line: string): void {
    const { host, port, facility } = this.#settings;
    const priority = facility * 8 + (SEVERITIES[level] ?? DEBUG);
    const packet = `<${priority}>1 ${new Date().toISOString()} ${hostname()} postern ${process.pid} - - ${line}`;
    this.#lastSent = new Promise((resolve) => this.#socket.send(packet, port, host, resolve)).catch(() => undefined);
  }

  async close(): Promise<void> {
    await this.#lastSent;
    this.#socket.close();
  }
}
