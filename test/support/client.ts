import { once } from 'node:events';
import { connect } from 'node:net';
import { connect as connectTls } from 'node:tls';
import { expect, onTestFinished } from 'vitest';
import { pem } from './basics.js';

/** A bare SMTP client, which sends exactly what it is given. */
export class SmtpClient {
  socket;
  #buffer = '';
  #closed = false;
  #wake = () => {};

  static async open(port, { tls = undefined, ...options } = {}) {
    const client = new SmtpClient();
    const socket = connect({ host: '127.0.0.1', port, noDelay: true, ...options });
    onTestFinished(() => void socket.destroy());
    client.#attach(socket);
    await once(socket, 'connect');
    if (tls) await client.secure(tls === true ? {} : tls);
    return client;
  }

  #attach(socket) {
    this.socket = socket;
    socket.on('error', () => {});
    socket.on('data', (chunk) => {
      this.#buffer += chunk;
      this.#wake();
    });
    socket.on('close', () => {
      this.#closed = true;
      this.#wake();
    });
  }

  async secure(options = {}) {
    this.socket.removeAllListeners('data');
    this.#attach(connectTls({ socket: this.socket, ca: pem('ca.pem'), servername: 'localhost', ...options }));
    await once(this.socket, 'secureConnect');
  }

  /** The next whole reply, or `closed`. */
  async reply() {
    for (;;) {
      const [whole] = /^(?:\d{3}-.*\r\n)*\d{3} .*\r\n/.exec(this.#buffer) ?? [];
      if (whole) {
        this.#buffer = this.#buffer.slice(whole.length);
        return whole.slice(0, -2);
      }
      if (this.#closed) return 'closed';
      await new Promise((resolve) => {
        this.#wake = resolve;
      });
    }
  }

  command(line) {
    this.socket.write(`${line}\r\n`);
    return this.reply();
  }

  /** Goes as far as the 354. */
  async begin({ from = 'app@example.com', to = ['user@example.org'], mailOptions = '', rcptOptions = '' } = {}) {
    expect(await this.command(`MAIL FROM:<${from}>${mailOptions}`)).toMatch(/^250/);
    for (const address of [to].flat()) expect(await this.command(`RCPT TO:<${address}>${rcptOptions}`)).toMatch(/^250/);
    expect(await this.command('DATA')).toMatch(/^354/);
  }

  async send({ data = 'Subject: Hello\r\n\r\nHi.\r\n', ...envelope } = {}) {
    await this.begin(envelope);
    this.socket.write(stuffed(data));
    return this.reply();
  }
}

export function stuffed(data) {
  const text = Buffer.from(data)
    .toString('latin1')
    .replace(/(^|\n)\./g, '$1..');
  return Buffer.from(`${text}${text === '' || text.endsWith('\r\n') ? '' : '\r\n'}.\r\n`, 'latin1');
}

export async function greeted(port, options = {}) {
  const client = await SmtpClient.open(port, options);
  expect(await client.reply()).toMatch(/^220/);
  expect(await client.command('EHLO client.test')).toMatch(/^250/);
  return client;
}

export const plain = (user, password) => `AUTH PLAIN ${Buffer.from(`\0${user}\0${password}`).toString('base64')}`;

export function idIn(reply) {
  expect(reply).toMatch(/^250 2\.0\.0 Ok: queued as \w+$/);
  return reply.split(' ').at(-1);
}

/** Sends one message, and gives its id. */
export async function sendMail(port, mail = {}) {
  const client = await greeted(port, mail.connection);
  if (mail.login) expect(await client.command(plain(...mail.login))).toMatch(/^235/);
  const id = idIn(await client.send(mail));
  await client.command('QUIT');
  return id;
}
