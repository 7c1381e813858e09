import { exportJWK, generateKeyPair, SignJWT } from 'jose';
import { describe, expect, test } from 'vitest';
import { keysOf } from '../../lib/access/keys.js';
import { apiAs, apiWithKey } from '../support/api.js';
import { attachment, multipart, webhook } from '../support/basics.js';
import { BACKENDS, rig } from '../support/rig.js';

const config = { to: { type: 'mailbox' }, http: { port: 0 } };

/** Every operation in the OpenAPI document that needs a key, aimed at these values. */
async function requestsFor(gateway, values) {
  const { paths } = (await apiAs(gateway)('GET', '/openapi.json')).body;
  return Object.entries(paths).flatMap(([path, methods]) =>
    Object.entries(methods)
      .filter(([, { security }]) => security.length > 0)
      .map(([method]) => ({
        method: method.toUpperCase(),
        path: path.replace(/\{(\w+)\}/g, (_, name) => values[name] ?? 1),
      })),
  );
}

test('no other site may call the API from a browser', async () => {
  const gateway = await rig('embedded', config);
  const { headers } = await gateway.fetch('/api/v1/keys', {
    method: 'OPTIONS',
    headers: { origin: 'https://other.test' },
  });
  expect(headers.has('access-control-allow-origin')).toBe(false);
});

test('a wrong method is told the right ones', async () => {
  const response = await (await rig('embedded', config)).fetch('/api/v1/keys', { method: 'PUT' });
  expect([response.status, response.headers.get('allow')]).toEqual([405, 'GET, POST']);
});

describe.each(BACKENDS)('%s', (kind) => {
  test('a key limited to one mailbox reaches no other mail by any route', async () => {
    const gateway = await rig(kind, config);
    const api = await apiWithKey(gateway, 'jo', { mailboxes: ['jo@example.org'] });
    const id = await gateway.send({
      to: 'boss@example.org',
      data: multipart(['Content-Type: text/html', 'secret'], attachment('a', 'secret')),
    });
    await gateway.send({ to: 'jo@example.org' });
    await gateway.outcomes({}, 2);
    const open = ['/me', '/mailboxes', '/tickets', '/events', '/inboxes', '/sign-in'];
    for (const name of ['boss@example.org', 'jo@example.org%2F..%2Fboss@example.org', '%22boss%22@example.org', '*']) {
      for (const { method, path } of (await requestsFor(gateway, { id, name, index: 0 })).filter(
        ({ path }) => !open.includes(path),
      )) {
        expect((await api(method, path)).status, `${method} ${path}`).toBe(403);
      }
    }
    expect((await api('GET', '/mailboxes?limit=1')).body).toEqual({
      items: [{ name: 'jo@example.org', latestAt: expect.any(String), unread: 1 }],
    });
    expect((await api('GET', '/inboxes')).body.items).toMatchObject([{ mailbox: 'jo@example.org' }]);
    const ticketFor = async (path) => (await api('POST', '/tickets', { path: `/api/v1${path}` })).body.url;
    const own = await ticketFor('/mailboxes/jo@example.org/messages/1/raw');
    const urls = [
      own,
      own.replace('jo@', 'boss@'),
      await ticketFor(`/messages/${id}/raw`),
      await ticketFor('/mailboxes/boss@example.org/messages/1/html'),
    ];
    expect(await Promise.all(urls.map(async (url) => (await gateway.fetch(url)).status))).toEqual([200, 401, 403, 403]);
    gateway.skip(302_000);
    expect((await gateway.fetch(own)).status).toBe(401);
  });

  test("a key limited to some senders acts on their mail, and on nobody else's", async () => {
    const gateway = await rig(kind, { ...config, routes: [{ hold: true, deliver: 'out' }] });
    const api = await apiWithKey(gateway, 'billing', { senders: ['*@billing.example'] });
    const [own, other] = [await gateway.send({ from: 'A@Billing.example' }), await gateway.send()];
    await gateway.seen('held', {}, 2);
    for (const action of ['retry', 'release', 'cancel', 'resend']) {
      expect((await api('POST', `/messages/${other}/${action}`)).status).toBe(403);
      expect((await api('POST', `/messages/${action}`, { ids: [own, other] })).status).toBe(403);
    }
    expect((await api('POST', '/messages/cancel', { filter: { from: 'app@*' } })).body).toMatchObject({ messages: 0 });
    expect((await api('POST', '/messages/release', { filter: {} })).body).toMatchObject({ messages: 1, skipped: 0 });
    expect(await gateway.outcomes()).toMatchObject([{ job_id: own }]);
    const admin = await apiWithKey(gateway);
    expect((await admin('GET', '/messages?state=held')).body.items).toMatchObject([{ id: other }]);
  });

  test('a download link ends with its key', async () => {
    const gateway = await rig(kind, config);
    const api = await apiWithKey(gateway);
    const [{ job_id }] = await gateway.outcomes({ job_id: await gateway.send() });
    const { url } = (await api('POST', '/tickets', { path: `/api/v1/messages/${job_id}/raw` })).body;
    await keysOf(gateway.runtime).revoke('admin');
    gateway.skip(10_000);
    expect((await gateway.fetch(url)).status).toBe(401);
  });

  test('keys are made, limit their sender, and are revoked', async () => {
    const gateway = await rig(kind, config);
    const admin = await apiWithKey(gateway);
    const { key } = (await admin('POST', '/keys', { name: 'app', scopes: ['api:write'], senders: ['app@example.com'] }))
      .body;
    const app = apiAs(gateway, `ApiKey ${key}`);
    const send = async (from) => (await app('POST', '/messages', { from, to: ['a@example.org'] })).status;
    expect([await send('app@example.com'), await send('boss@example.com')]).toEqual([202, 422]);
    expect((await app('POST', '/keys', { name: 'free', scopes: ['smtp'] })).status).toBe(403);
    expect(JSON.stringify((await admin('GET', '/keys')).body) + gateway.lines.join()).not.toContain(key);
    await admin('DELETE', '/keys/app');
    expect(await send('app@example.com')).toBe(401);
  });

  test('OIDC tokens count only from the issuer, for our audience, and in time', async () => {
    const [ours, theirs] = [await generateKeyPair('ES256'), await generateKeyPair('ES256')];
    const jwk = await exportJWK(ours.publicKey);
    const issuer = await webhook(({ url }) => ({
      body: url === '/keys' ? { keys: [jwk] } : { jwks_uri: `${issuer.url}/keys` },
    }));
    const gateway = await rig(kind, {
      ...config,
      api: { oidc: { issuer: issuer.url, audience: 'postern', claim: 'groups', read: 'support' } },
    });
    const statusWith = async (claims, { privateKey } = ours) => {
      const usual = { iss: issuer.url, aud: 'postern', sub: 'jo', exp: Date.now() / 1000 + 600, groups: ['support'] };
      const token = await new SignJWT({ ...usual, ...claims }).setProtectedHeader({ alg: 'ES256' }).sign(privateKey);
      return (await apiAs(gateway, `Bearer ${token}`)('GET', '/status')).status;
    };
    expect([await statusWith({}), await statusWith({ groups: ['no support'] }), await statusWith({}, theirs)]).toEqual([
      200, 403, 401,
    ]);
    for (const claims of [{ aud: 'other' }, { iss: 'https://other.test' }, { exp: 1 }, { exp: undefined }])
      expect(await statusWith(claims)).toBe(401);
  });
});

test('live events tell a limited key only of its own mailbox', async () => {
  const gateway = await rig('embedded', config);
  const { key } = await apiWithKey(gateway, 'jo', { mailboxes: ['jo@example.org'] });
  const { body } = await gateway.fetch('/api/v1/events', { headers: { authorization: `Bearer ${key}` } });
  await gateway.outcomes({ job_id: await gateway.send({ to: 'boss@example.org' }) });
  await gateway.send({ to: 'jo@example.org' });
  let text = '';
  for await (const chunk of body) {
    text += Buffer.from(chunk);
    if (text.includes('data:')) break;
  }
  expect(text).toMatch(/^retry: 100\n\nevent: stored\ndata: \{[^\n]*"mailbox":"jo@example.org","uid":1\}\n\n$/);
});

test('a stream of live events ends with its key', { timeout: 15_000 }, async () => {
  const gateway = await rig('embedded', config);
  const api = await apiWithKey(gateway);
  const response = await gateway.fetch('/api/v1/events', { headers: { authorization: `Bearer ${api.key}` } });
  await api('DELETE', '/keys/admin');
  expect(await response.text()).toBe('retry: 100\n\n');
});
