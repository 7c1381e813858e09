import { once } from 'node:events';
import { connect } from 'node:net';
import { expect, onTestFinished } from 'vitest';
import { keysOf } from '../../lib/access/keys.js';
import { rig } from './rig.js';

export const BOX = 'ann@example.com';

/** A gateway that delivers to mailboxes, and serves them by IMAP and POP3. `reader` adds to both listeners. */
export async function mailServer(kind, { reader = { insecureAuth: true }, ...more } = {}) {
  const gateway = await rig(kind, {
    listeners: {
      main: { port: 0, allow: '127.0.0.0/8' },
      imap: { protocol: 'imap', port: 0, ...reader },
      pop3: { protocol: 'pop3', port: 0, ...reader },
    },
    to: { type: 'mailbox' },
    http: { port: 0 },
    ...more,
  });
  await gateway.runtime.mailboxes.accounts.ensureExists(BOX);
  const scopes = ['imap', 'pop3', 'api:read', 'api:write'];
  const { key } = await keysOf(gateway.runtime).create({ name: 'ann', scopes, mailboxes: [BOX], senders: [BOX] });
  const { imap, pop3 } = gateway.running.listeners;
  const deliver = async (data) =>
    gateway.outcomes({ status: 'delivered', job_id: await gateway.send({ to: BOX, data }) });
  const api = async (method, path, body) => {
    const headers = { authorization: `Bearer ${key}` };
    const response = await gateway.fetch(`/api/v1/mailboxes/${BOX}${path}`, {
      method,
      headers,
      body: JSON.stringify(body),
    });
    return { status: response.status, ...(response.status === 204 ? {} : await response.json()) };
  };
  return Object.assign(gateway, { key, imapPort: imap.port, pop3Port: pop3.port, deliver, api });
}

/** A client that sends exactly what it is given. */
export async function talkTo(port) {
  const socket = connect(port, '127.0.0.1').on('error', () => {});
  onTestFinished(() => void socket.destroy());
  let [heard, wake] = ['', () => {}];
  socket.on('data', (chunk) => {
    heard += chunk.toString('latin1');
    wake();
  });
  socket.on('close', () => wake());
  /** All up to the end of the first match, or all that came before the close. */
  const until = async (pattern) => {
    while (!pattern.test(heard) && !socket.destroyed) await new Promise((resolve) => (wake = resolve));
    const match = pattern.exec(heard);
    const text = heard.slice(0, match ? match.index + match[0].length : undefined);
    heard = heard.slice(text.length);
    return text;
  };
  const say = (line, end = /\n/) => {
    socket.write(`${line}\r\n`, 'latin1');
    return until(end);
  };
  await once(socket, 'connect');
  await until(/\n/);
  return { socket, until, say, imap: (command) => say(`t ${command}`, /^t (OK|NO|BAD) .*\r\n/m) };
}

export async function imapSession({ imapPort, key }, ...commands) {
  const client = await talkTo(imapPort);
  for (const command of [`LOGIN ${BOX} ${key}`, ...commands])
    expect(await client.imap(command), command).toMatch(/^t OK/m);
  return client;
}

export const literal = (text) => `{${text.length}+}\r\n${text}`;
