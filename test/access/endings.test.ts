// How access ends: by deleting, disabling or unbinding an account, by an operator's order, and by a change of rights.

import { request } from 'node:http';
import { describe, expect, test, vi } from 'vitest';
import { apiAs } from '../support/api.js';
import { until } from '../support/basics.js';
import { literal } from '../support/imap.js';
import { ANN, BOB, box, office } from '../support/office.js';
import { person } from '../support/provider.js';
import { BACKENDS } from '../support/rig.js';

const ALL = ['imap', 'pop3', 'smtp'];
const ONLY_ANN = { mailboxes: [ANN], senders: [ANN] };
const statusOf = async (api, path = '/me') => (await api('GET', path)).status;

describe.each(BACKENDS)('%s', (kind) => {
  test("a leaver reads nothing of the successor's mail, however soon that comes", async () => {
    const gateway = await office(kind);
    const session = await gateway.signIn('ann');
    const token = await gateway.provider.bearer(gateway, person('ann'));
    const secrets = [await gateway.password(session), await gateway.key('by-hand', [...ALL, 'api:read'], ONLY_ANN)];
    const open = await Promise.all(secrets.map((secret) => gateway.imap(ANN, secret)));
    for (const client of open) await client.imap('SELECT INBOX');
    const { url } = (await session('POST', '/tickets', { path: `/api/v1${box(ANN, '/messages/1/raw')}` })).body;

    await gateway.admin('DELETE', box(ANN));
    await gateway.admin('PUT', box(ANN));
    await gateway.deliver(ANN, 'For the successor');
    for (const client of open) expect(await client.imap('UID FETCH 1 BODY[]')).toMatch(/^\* BYE[^\n]*\n$/);
    for (const secret of secrets) expect(await gateway.protocolsFor(ANN, secret)).toEqual([]);
    for (const api of [session, token, apiAs(gateway, `Bearer ${secrets[1]}`)])
      expect(await statusOf(api, box(ANN, '/messages'))).toBe(401);
    expect((await gateway.fetch(url)).status).toBe(401);

    const successor = await gateway.signIn('ann', { sub: 'another' });
    expect((await successor('GET', box(ANN, '/passwords'))).body).toEqual([]);
    expect(await gateway.protocolsFor(ANN, await gateway.password(successor))).toEqual(ALL);
  });

  test('disabling closes open connections, keeps mail coming, and is undone by enabling', async () => {
    const gateway = await office(kind);
    const session = await gateway.signIn('ann', { groups: ['ops'] });
    const password = await gateway.password(session);
    const made = apiAs(
      gateway,
      `Bearer ${(await session('POST', '/keys', { name: 'made', scopes: ['api:read'] })).body.key}`,
    );
    const wide = await gateway.key('wide', ['imap', 'api:read'], { mailboxes: ['*@example.com'] });
    const readers = [
      await gateway.imap(ANN, password),
      await gateway.pop3(ANN, password),
      await gateway.imap(ANN, wide),
    ];
    const sender = await gateway.smtp(ANN, password);
    await sender.begin({ from: ANN });

    await gateway.json('mailboxes', 'disable', 'Ann@example.com');
    gateway.skip(9000);
    for (const client of readers) expect(await client.until(/\n/)).toMatch(/^(\* BYE|-ERR) .*disabled/);
    expect(await sender.command('Hi.\r\n.')).toMatch(/^530/);
    expect([await statusOf(session), await statusOf(made)]).toEqual([401, 401]);
    expect(await statusOf(apiAs(gateway, `Bearer ${wide}`), box(ANN, '/messages'))).toBe(403);
    expect({ ...(await gateway.signIn('ann', { groups: ['ops'] })) }).toMatchObject({
      status: 403,
      detail: `The account ${ANN} is disabled`,
    });
    await gateway.deliver(ANN, 'Meanwhile');
    expect(await gateway.subjectsIn(ANN)).toEqual(['Meanwhile']);

    await gateway.admin('PATCH', `/accounts/${ANN}`, { disabled: false });
    expect([await statusOf(session), await statusOf(made)]).toEqual([200, 200]);
    expect(await gateway.protocolsFor(ANN, password)).toEqual(ALL);
  });

  test('an operator lists what a person holds, and ends one thing or all', async () => {
    const gateway = await office(kind);
    const [laptop, desk, bob] = [await gateway.signIn('ann'), await gateway.signIn('ann'), await gateway.signIn('bob')];
    const token = await gateway.provider.bearer(gateway, person('ann'));
    const [phone, tablet] = [await gateway.password(laptop), await gateway.password(laptop, ANN, 'tablet')];
    const held = await gateway.json('access', 'list', ANN);
    expect(held.map(({ kind, name }) => `${kind} ${name}`)).toEqual([
      'session 127.0.0.1',
      'session 127.0.0.1',
      'password phone',
      'password tablet',
    ]);
    expect((await gateway.admin('DELETE', `/access/${BOB}/${held[2].id}`)).status).toBe(404);
    await gateway.admin('DELETE', `/access/${ANN}/${held[2].id}`);
    expect([await gateway.protocolsFor(ANN, phone), await gateway.protocolsFor(ANN, tablet)]).toEqual([[], ALL]);

    await gateway.admin('DELETE', `/access/${ANN}`);
    gateway.skip(5000);
    expect(await Promise.all([laptop, desk, token, bob].map((api) => statusOf(api)))).toEqual([401, 401, 401, 200]);
    expect(await gateway.protocolsFor(ANN, tablet)).toEqual([]);
    expect((await gateway.signIn('ann')).status).toBe(201);
    expect((await gateway.admin('DELETE', '/access/nobody@example.com')).status).toBe(404);
  });

  test('mail that was accepted for a leaver does not reach the successor', async () => {
    const gateway = await office(kind);
    await gateway.admin('PATCH', `/accounts/${ANN}`, { quota: 1 });
    const [{ job_id }] = await gateway.deliver(ANN);
    await gateway.stop();
    const { createAccount, deleteAccount } = await import('../../lib/admin/accounts.js');
    await deleteAccount(gateway.runtime, ANN);
    await createAccount(gateway.runtime, ANN);
    await gateway.restart();
    await gateway.outcomes({ job_id, status: 'bounced', dsn: '5.1.1' });
    expect(await gateway.subjectsIn(ANN)).toEqual([]);
  });
});

test('no reader makes a mailbox, or brings one back', async () => {
  const gateway = await office('embedded', { mx: { existingMailboxes: false } });
  const token = await gateway.provider.bearer(gateway, person('ann'));
  const [session, ghost] = [await gateway.signIn('ann'), 'ghost@example.com'];
  await gateway.admin('DELETE', box(ANN));
  const key = await gateway.key('ghost', ['imap', 'api:read', 'api:write'], { mailboxes: [ghost], senders: [ghost] });
  const [client, api] = [await gateway.imap(ghost, key), apiAs(gateway, `Bearer ${key}`)];
  for (const command of [
    `APPEND INBOX ${literal('Subject: x\r\n\r\n')}`,
    'CREATE Old',
    'RENAME INBOX Old',
    'SUBSCRIBE Old',
  ])
    expect(await client.imap(command), command).toMatch(/^t NO \[NONEXISTENT\]/m);
  const draft = { from: ghost, to: ['jo@example.net'] };
  const answers = [
    await api('PUT', box(ghost)),
    await api('POST', box(ghost, '/drafts'), draft),
    await api('POST', box(ghost, '/send'), draft),
  ];
  expect(answers.map(({ status }) => status)).toEqual([403, 404, 202]);
  expect([(await session('PUT', box(ANN))).status, await statusOf(token)]).toEqual([401, 401]);
  expect(await gateway.mailboxNames()).toEqual([BOB]);

  await gateway.deliver(ghost);
  expect(await client.imap('SELECT INBOX')).toContain('* 1 EXISTS');
});

test('an owner cannot lift a quota by deleting the mailbox', async () => {
  const gateway = await office('embedded');
  await gateway.json('mailboxes', 'quota', ANN, '1KB');
  const ann = await gateway.signIn('ann');
  const draft = () => ann('POST', box(ANN, '/drafts'), { from: ANN, text: 'x'.repeat(2000) });
  expect([await draft(), await ann('DELETE', box(ANN)), await draft()].map(({ status }) => status)).toEqual([
    507, 403, 507,
  ]);
});

test('a person is their sub: another is refused until an operator unbinds the account', async () => {
  const gateway = await office('embedded');
  const first = await gateway.signIn('ann');
  const password = await gateway.password(first);
  const second = () => gateway.signIn('ann', { sub: 'another' });
  expect({ ...(await second()) }).toMatchObject({
    status: 403,
    detail: expect.stringContaining('belongs to another account'),
  });
  const operator = await gateway.signIn('ann', { sub: 'an operator', groups: ['support'] });
  expect((await operator('GET', '/me')).body).toEqual({
    name: 'oidc:an operator',
    scopes: ['api:read'],
    live: 'events',
  });

  await gateway.json('mailboxes', 'unbind', ANN, '--yes');
  expect([(await second()).status, (await gateway.signIn('ann')).status, await statusOf(first)]).toEqual([
    201, 403, 401,
  ]);
  gateway.skip(5000);
  expect(await gateway.protocolsFor(ANN, password)).toEqual([]);
});

test('a person whose address changes at the provider keeps their account', async () => {
  const gateway = await office('embedded');
  await gateway.signIn('ann');
  const renamed = await gateway.signIn('ann', { email: 'anne@example.com' });
  expect((await renamed('GET', '/me')).body).toMatchObject({ name: ANN, own: ANN });
  expect(await gateway.mailboxNames()).toEqual([ANN, BOB]);
});

test.each([
  ['its group loses the right', { read: 'others', write: 'others' }],
  ['the issuer changes', { issuer: 'https://other.test' }],
  ['another claim holds the groups', { claim: 'roles' }],
])("an operator's session and the keys that it made stop when %s", async (_, change) => {
  const gateway = await office('embedded');
  const session = await gateway.signIn('jo', { email: 'jo@example.net', groups: ['ops'] });
  const make = async (api, name) =>
    apiAs(gateway, `Bearer ${(await api('POST', '/keys', { name, scopes: ['api:read', 'api:write'] })).body.key}`);
  const child = await make(session, 'child');
  const all = [session, child, await make(child, 'grandchild')];
  expect(await Promise.all(all.map((api) => statusOf(api, '/status')))).toEqual([200, 200, 200]);
  const { config } = gateway;
  await gateway.running.gateway.reload({ ...config, api: { oidc: { ...config.api.oidc, ...change } } });
  expect(await Promise.all(all.map((api) => statusOf(api, '/status')))).toEqual([401, 401, 401]);
  expect((await gateway.admin('GET', '/keys')).body).toMatchObject([
    {},
    { owners: ['jo@example.net'], isStopped: true },
    {},
  ]);
});

test('the groups of the latest sign-in apply to older sessions', async () => {
  const gateway = await office('embedded');
  const earlier = await gateway.signIn('ann', { groups: ['ops'] });
  await gateway.signIn('ann', { groups: [] });
  expect([await statusOf(earlier, '/status'), await statusOf(earlier, box(ANN, '/messages'))]).toEqual([403, 200]);
});

test('a key that a bearer token makes ends with the token', async () => {
  const gateway = await office('embedded');
  const token = await gateway.provider.bearer(gateway, {
    sub: 'robot',
    groups: ['ops'],
    exp: Math.floor(Date.now() / 1000) + 60,
  });
  const { body } = await token('POST', '/keys', { name: 'made', scopes: ['api:read', 'api:write'] });
  const made = apiAs(gateway, `Bearer ${body.key}`);
  expect(await statusOf(made)).toBe(200);
  gateway.skip(61_000);
  expect(await statusOf(made)).toBe(401);
  expect(body).toMatchObject({ owners: ['oidc:robot'], expiresAt: expect.any(String) });
});

test("a token with no address is still known as a disabled person's", async () => {
  const gateway = await office('embedded');
  await gateway.signIn('ann');
  const token = await gateway.provider.bearer(gateway, { sub: 'sub-ann', groups: ['ops'] });
  expect((await token('GET', '/me')).body).toMatchObject({ name: ANN });
  await gateway.admin('PATCH', `/accounts/${ANN}`, { disabled: true });
  expect(await statusOf(token)).toBe(401);
});

test('a key that names several addresses loses the deleted one, and keeps the rest', async () => {
  const gateway = await office('embedded');
  const [reader, app] = [
    await gateway.key('reader', ['imap'], { mailboxes: [ANN, BOB] }),
    await gateway.key('app', ['smtp'], { senders: [ANN, 'app@example.com'] }),
  ];
  const { stdout } = await gateway.cli('mailboxes', 'delete', ANN, '--yes');
  await gateway.admin('PUT', box(ANN));
  expect([await gateway.protocolsFor(ANN, reader), await gateway.protocolsFor(BOB, reader)]).toEqual([[], ['imap']]);
  const client = await gateway.smtp('app', app);
  expect(await client.command(`MAIL FROM:<${ANN}>`)).toMatch(/^550/);
  expect(await client.command('MAIL FROM:<app@example.com>')).toMatch(/^250/);
  expect(stdout).toMatch(/"app" has lost this address.*"reader" has lost this address/s);
});

test("emptying a mail catcher does not stop an application's key", async () => {
  const gateway = await office('embedded', { mx: { existingMailboxes: false } });
  const key = await gateway.key('app', ['smtp'], { senders: [ANN] });
  await gateway.admin('DELETE', box(ANN));
  gateway.skip(5000);
  expect(await (await gateway.smtp('app', key)).send({ from: ANN })).toMatch(/^250/);
});

test('a deletion that is cut short has ended access, and the next command finishes it', async () => {
  const gateway = await office('embedded');
  const password = await gateway.password(await gateway.signIn('ann'));
  await gateway.deliver(ANN);
  vi.spyOn(gateway.classes.table.prototype, 'query').mockRejectedValue(new Error('The disk has gone'));
  expect((await gateway.admin('DELETE', box(ANN))).status).toBe(500);
  vi.restoreAllMocks();
  expect(await gateway.protocolsFor(ANN, password)).toEqual([]);
  expect(await gateway.rcpt('mx', ANN)).toMatch(/^550 5\.1\.1/);
  expect((await gateway.admin('GET', '/accounts')).body.items[0]).toMatchObject({ name: ANN, state: 'deleting' });
  await gateway.admin('PUT', box(ANN));
  expect([await gateway.subjectsIn(ANN), await gateway.protocolsFor(ANN, password)]).toEqual([[], []]);
});

test('a delivery that a deletion overtakes leaves nothing for the successor', async () => {
  const gateway = await office('embedded');
  const { put } = gateway.classes.blobs.prototype;
  vi.spyOn(gateway.classes.blobs.prototype, 'put').mockImplementation(async function (key, bytes) {
    if (key.startsWith('mailbox')) await gateway.admin('DELETE', box(ANN));
    return put.call(this, key, bytes);
  });
  const [{ job_id }] = await gateway.deliver(ANN);
  await gateway.outcomes({ job_id, status: 'bounced' });
  await gateway.admin('PUT', box(ANN));
  expect(await gateway.subjectsIn(ANN)).toEqual([]);
});

test('a request whose body outlasts its session does nothing', async () => {
  const gateway = await office('embedded');
  const session = await gateway.signIn('ann');
  const get = vi.spyOn(gateway.classes.table.prototype, 'get');
  const headers = { authorization: `Bearer ${session.token}` };
  const slow = request(`http://127.0.0.1:${gateway.running.http.port}/api/v1${box(ANN, '/send')}`, {
    method: 'POST',
    headers,
  });
  const answer = new Promise((resolve) => slow.on('response', resolve));
  slow.write('{');
  await until(() => expect(get.mock.calls.some(([{ partition }]) => partition.includes('session'))).toBe(true));
  await session('DELETE', '/sign-in');
  gateway.skip(11_000);
  slow.end(JSON.stringify({ from: ANN, to: [BOB] }).slice(1));
  expect((await answer).resume().statusCode).toBe(401);
});
