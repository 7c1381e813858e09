// A small mail system in the shape that `init server` writes, with TLS off and an OIDC provider.

import { createECDH, randomBytes } from 'node:crypto';
import ece from 'http_ece';
import { expect } from 'vitest';
import { keysOf } from '../../lib/access/keys.js';
import { apiAs, apiWithKey } from './api.js';
import { until, webhook } from './basics.js';
import { greeted, plain } from './client.js';
import { talkTo } from './imap.js';
import { oidcProvider, person } from './provider.js';
import { rig } from './rig.js';
import { upstream } from './upstream.js';

export const [ANN, BOB] = ['ann@example.com', 'bob@example.com'];
export const box = (name, rest = '') => `/mailboxes/${name}${rest}`;

/** Ann and Bob have mailboxes. `mx`, `oidc` and `destinations` add to those settings, and the rest replaces the configuration's. */
export async function office(kind, { mx, oidc, destinations, ...more } = {}, options = {}) {
  const [provider, world] = [await oidcProvider(), await upstream()];
  const login = { port: 0, insecureAuth: true };
  const settings = { issuer: provider.url, clientId: 'postern', audience: 'postern-api', domains: 'example.com' };
  const config = {
    hostname: 'mail.example.com',
    listeners: {
      mx: { port: 0, domains: 'example.com', existingMailboxes: true, ...mx },
      submission: { ...login, auth: 'required' },
      local: { port: 0, allow: '127.0.0.0/8' },
      imap: { ...login, protocol: 'imap' },
      pop3: { ...login, protocol: 'pop3' },
    },
    destinations: { mailboxes: { type: 'mailbox' }, world: world.destination, ...destinations },
    routes: [{ match: { toDomain: 'example.com' }, deliver: 'mailboxes' }, { deliver: 'world' }],
    http: { port: 0 },
    api: {
      push: { allowPrivate: true },
      oidc: { ...settings, claim: 'groups', read: ['support', 'ops'], write: ['ops', 'writers'], ...oidc },
    },
    ...more,
  };
  const gateway = await rig(kind, config, options);
  // `load` fills the stores, and gives the key of an operator in them.
  const admin = options.load ? apiAs(gateway, `Bearer ${await options.load(gateway)}`) : await apiWithKey(gateway);
  for (const name of [ANN, BOB]) await admin('PUT', box(name));
  const portOf = (name) => gateway.running.listeners[name].port;

  const self = Object.assign(gateway, {
    config,
    provider,
    world,
    admin,
    portOf,
    signIn: (name, claims) => provider.signIn(gateway, person(name, claims)),
    key: async (name, scopes, limits) => (await keysOf(gateway.runtime).create({ name, scopes, ...limits })).key,
    password: async (session, name = ANN, device = 'phone') =>
      (await session('POST', box(name, '/passwords'), { name: device })).body.password,
    /** Sends from the internet, and waits for so many outcomes. */
    async deliver(to, subject = 'Hello', count = [to].flat().length) {
      const data = `From: jo@example.net\r\nSubject: ${subject}\r\n\r\nHi.\r\n`;
      const client = await greeted(portOf('local'));
      const job_id = (await client.send({ from: 'jo@example.net', to, data })).split(' ').at(-1);
      client.socket.destroy();
      return gateway.outcomes({ job_id }, count);
    },
    subjectsIn: async (name) => (await admin('GET', box(name, '/messages'))).body.items.map(({ subject }) => subject),
    mailboxNames: async () => (await admin('GET', '/mailboxes')).body.items.map(({ name }) => name),
    /** Each of these gives a connection that is logged in, or nothing. */
    async imap(user, password) {
      const client = await talkTo(portOf('imap'));
      if (/^t OK/m.test(await client.imap(`LOGIN "${user}" ${password}`))) return client;
      client.socket.destroy();
    },
    async pop3(user, password) {
      const client = await talkTo(portOf('pop3'));
      await client.say(`USER ${user}`);
      if (/^\+OK/.test(await client.say(`PASS ${password}`))) return client;
      client.socket.destroy();
    },
    async smtp(user, password) {
      const client = await greeted(portOf('submission'));
      if (/^235/.test(await client.command(plain(user, password)))) return client;
      client.socket.destroy();
    },
    /** The protocols that take this login. */
    async protocolsFor(user, password) {
      const all = await Promise.all(
        ['imap', 'pop3', 'smtp'].map(async (name) => [name, await self[name](user, password)]),
      );
      for (const [, client] of all) client?.socket.destroy();
      return all.filter(([, client]) => client).map(([name]) => name);
    },
    /** The reply to RCPT on a listener that needs no login. */
    async rcpt(listener, address) {
      const client = await greeted(portOf(listener));
      await client.command('MAIL FROM:<jo@example.net>');
      return client.command(`RCPT TO:<${address}>`).finally(() => client.socket.destroy());
    },
    pushesDone: () => until(async () => expect(await gateway.depth('push')).toBe(0)),
  });
  return self;
}

export function browserKeys() {
  const [privateKey, authSecret] = [createECDH('prime256v1'), randomBytes(16)];
  const keys = { p256dh: privateKey.generateKeys('base64url'), auth: authSecret.toString('base64url') };
  return { keys, decrypt: (body) => JSON.parse(ece.decrypt(body, { version: 'aes128gcm', privateKey, authSecret })) };
}

/** A push service. `subscribe` gives the status, and `subjects` what a path has been told. */
export async function pushService(answer) {
  const [service, { keys, decrypt }] = [await webhook(answer), browserKeys()];
  return {
    url: service.url,
    requests: service.requests,
    subscribe: async (api, name, path) =>
      (await api('POST', box(name, '/push'), { endpoint: service.url + path, keys })).status,
    subjects: (path) => service.requests.filter(({ url }) => url === path).map(({ body }) => decrypt(body).subject),
  };
}
