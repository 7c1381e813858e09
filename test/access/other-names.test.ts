// An ending reaches all that a person holds, under whatever name or token they came by it.

import { describe, expect, test, vi } from 'vitest';
import { passwordPrefix } from '../../lib/access/key-holder.js';
import { apiAs } from '../support/api.js';
import { ANN, BOB, box, office } from '../support/office.js';
import { person } from '../support/provider.js';
import { BACKENDS } from '../support/rig.js';

const OPS = { groups: ['ops'] };
const statusOf = async (api, path = '/keys') => (await api('GET', path)).status;

describe.each(BACKENDS)('%s', (kind) => {
  test.each([
    ['disabling', 'PATCH', `/accounts/${ANN}`, { disabled: true }],
    ['ending', 'DELETE', `/access/${ANN}`],
    ['unbinding', 'POST', `/accounts/${ANN}/unbind`],
    ['deleting', 'DELETE', box(ANN)],
  ])('%s reaches a session and a key from before the address was verified', async (_, ...request) => {
    const gateway = await office(kind);
    const early = await gateway.signIn('ann', { ...OPS, email_verified: false });
    const key = apiAs(
      gateway,
      `Bearer ${(await early('POST', '/keys', { name: 'k', scopes: ['api:read'] })).body.key}`,
    );
    await gateway.signIn('ann', OPS);
    expect((await early('GET', '/me')).body.name).toBe(ANN);
    await gateway.admin(...request);
    await gateway.admin('PUT', box(ANN));
    gateway.skip(6000);
    expect([await statusOf(early), await statusOf(key)]).toEqual([401, 401]);
  });

  test('a token ends though it was never used, and its holder has no account', async () => {
    const gateway = await office(kind, { oidc: { clientId: undefined, domains: undefined } });
    const [ann, bob] = await Promise.all(
      ['ann', 'bob'].map((name) => gateway.provider.bearer(gateway, person(name, OPS))),
    );
    const service = await gateway.provider.bearer(gateway, { sub: 'service', ...OPS });
    expect(await statusOf(service)).toBe(200);
    await gateway.admin('PATCH', `/accounts/${BOB}`, { disabled: true });
    for (const path of [`/access/${ANN}`, box(BOB), '/access/oidc:service'])
      expect((await gateway.admin('DELETE', path)).status, path).toBeLessThan(300);
    for (const api of [ann, bob, service]) expect(await statusOf(api)).toBe(401);
    gateway.skip(2000);
    expect(await statusOf(await gateway.provider.bearer(gateway, person('ann', OPS)))).toBe(200);
  });
});

test.each(['old@example.net', 'new@example.net'])(
  'an operator whose address has changed is ended as %s',
  async (name) => {
    const gateway = await office('embedded');
    const sessions = [];
    for (const email of ['old@example.net', 'new@example.net'])
      sessions.push(await gateway.signIn('op', { ...OPS, email }));
    const token = await gateway.provider.bearer(gateway, { sub: 'sub-op', ...OPS });
    expect(await statusOf(token)).toBe(200);
    expect(await gateway.json('access', 'list', name)).toHaveLength(2);
    await gateway.admin('DELETE', `/access/${name}`);
    for (const api of [...sessions, token]) expect(await statusOf(api)).toBe(401);
  },
);

test("a leaver's renewed token neither makes the mailbox again nor takes the successor's", async () => {
  const gateway = await office('embedded');
  await gateway.signIn('ann');
  for (const name of [ANN, BOB]) await gateway.admin('DELETE', box(name));
  gateway.skip(2000);
  const [ann, bob] = await Promise.all(['ann', 'bob'].map((name) => gateway.provider.bearer(gateway, person(name))));
  for (const api of [ann, bob]) await api('GET', '/me');
  expect(await gateway.mailboxNames()).toEqual([]);
  await gateway.admin('PUT', box(ANN));
  expect(await statusOf(ann, box(ANN, '/messages'))).toBe(403);
  expect((await gateway.signIn('ann', { sub: 'successor' })).status).toBe(201);
});

test('unbinding takes the address from keys that name others too, and says so', async () => {
  const gateway = await office('embedded');
  await gateway.signIn('ann');
  const both = await gateway.key('both', ['imap'], { mailboxes: [ANN, BOB] });
  const sender = await gateway.key('sender', ['smtp'], { senders: [ANN] });
  await gateway.key('own', ['imap'], { mailboxes: [ANN] });
  const { stdout } = await gateway.cli('mailboxes', 'unbind', ANN, '--yes');
  for (const line of [/"own" .* revoked/, /"both" .* still works/, /"sender" .* has stopped/])
    expect(stdout).toMatch(line);
  gateway.skip(6000);
  const logins = [
    [ANN, both],
    [BOB, both],
    [ANN, sender],
  ];
  expect(await Promise.all(logins.map((login) => gateway.protocolsFor(...login)))).toEqual([[], ['imap'], []]);
});

test("an account's rate also counts a key that is limited to its address", async () => {
  const gateway = await office('embedded');
  await gateway.admin('PATCH', `/accounts/${ANN}`, { rate: { perDay: 1 } });
  const client = await gateway.smtp('app', await gateway.key('app', ['smtp'], { senders: [ANN, BOB] }));
  expect(await client.send({ from: ANN, data: 'Subject: One\r\n\r\n' })).toMatch(/^250/);
  expect(await client.command(`MAIL FROM:<${ANN}>`)).toMatch(/^450 4\.7\.1/);
  expect(await client.command(`MAIL FROM:<${BOB}>`)).toMatch(/^250/);
});

test("signing in makes no mailbox that would take a colleague's tagged mail", async () => {
  const gateway = await office('embedded');
  expect([(await gateway.signIn('bob+bank')).status, await gateway.mailboxNames()]).toEqual([403, [ANN, BOB]]);
});

test.each([
  ['1', 201],
  ['True', 201],
  ['0', 403],
  [['true'], 403],
])("Entra's xms_edov of %j gives %i", async (xms_edov, status) => {
  const gateway = await office('embedded');
  expect((await gateway.signIn('ann', { email_verified: undefined, xms_edov })).status).toBe(status);
});

test('a key that has just been ended cannot make another, though this process still remembers it', async () => {
  const gateway = await office('embedded');
  const wanted = (name) => ({ name, scopes: ['api:read', 'api:write'] });
  const own = apiAs(
    gateway,
    `Bearer ${(await (await gateway.signIn('ann', OPS))('POST', '/keys', wanted('own'))).body.key}`,
  );
  const plain = apiAs(gateway, `Bearer ${await gateway.key('plain', ['api:read', 'api:write'])}`);
  for (const [api, ...command] of [
    [own, 'access', 'end', ANN],
    [plain, 'keys', 'revoke', 'plain'],
  ]) {
    // The clock stands still, so that the key stays in the cache.
    const now = vi.spyOn(Date, 'now').mockReturnValue(Date.now());
    expect(await statusOf(api)).toBe(200);
    await gateway.json(...command, '--yes');
    expect((await api('POST', '/keys', wanted('next'))).status).toBeGreaterThan(400);
    now.mockRestore();
  }
  expect((await gateway.json('keys', 'list')).map(({ name }) => name)).toEqual(['admin']);
});

test('an account that was never bound can be unbound, and its keys end', async () => {
  const gateway = await office('embedded');
  const key = await gateway.key('by-hand', ['imap'], { mailboxes: [ANN] });
  expect((await gateway.cli('mailboxes', 'disable', ANN)).stdout).toMatch(/"by-hand" .* has stopped/);
  expect((await gateway.cli('mailboxes', 'unbind', ANN, '--yes')).stdout).toContain('still disabled');
  await gateway.json('mailboxes', 'enable', ANN);
  expect(await gateway.protocolsFor(ANN, key)).toEqual([]);
});

test("ending by sub ends the account's passwords, and ending by address ends a token with another sub", async () => {
  const gateway = await office('embedded');
  const password = await gateway.password(await gateway.signIn('ann'));
  const token = await gateway.provider.bearer(gateway, person('ann', { sub: 'at-the-api', ...OPS }));
  expect(await statusOf(token)).toBe(200);
  await gateway.admin('DELETE', '/access/oidc:sub-ann');
  expect([await gateway.protocolsFor(ANN, password), await statusOf(token)]).toEqual([[], 401]);
});

test("emptying a mail catcher's mailbox at an operator's address ends only the keys for that mailbox", async () => {
  const gateway = await office('embedded');
  const session = await gateway.signIn('op', { ...OPS, email: 'op@example.net' });
  await session('POST', '/keys', { name: 'build', scopes: ['smtp'] });
  await gateway.admin('PUT', box('op@example.net'));
  await gateway.key('reader', ['imap'], { mailboxes: ['op@example.net'] });
  await gateway.admin('DELETE', box('op@example.net'));
  expect((await session('GET', '/keys')).body.map(({ name }) => name)).toEqual(['admin', 'build']);
});

test("a limited key's resend counts against the account's rate, and meets the user policy", async () => {
  const gateway = await office('embedded');
  await gateway.admin('PATCH', `/accounts/${ANN}`, { rate: { perDay: 2 } });
  const app = apiAs(gateway, `Bearer ${await gateway.key('app', ['api:write'], { senders: [ANN] })}`);
  const { id } = (await app('POST', '/messages', { from: ANN, to: [BOB] })).body;
  await gateway.outcomes({ job_id: id });
  const resend = async () => (await app('POST', `/messages/${id}/resend`)).status;
  expect([await resend(), await resend()]).toEqual([200, 429]);
  await gateway.restart({ ...gateway.config, policies: { user: { app: 'refuse' } } });
  expect(await resend()).toBe(422);
});

test('a resend of several that meets the rate half way says what it has done', async () => {
  const gateway = await office('embedded');
  const app = apiAs(gateway, `Bearer ${await gateway.key('app', ['api:write'], { senders: [ANN] })}`);
  for (const _ of [1, 2, 3]) await app('POST', '/messages', { from: ANN, to: [BOB] });
  const ids = (await gateway.outcomes({}, 3)).map(({ job_id }) => job_id);
  await gateway.drained();
  await gateway.admin('PATCH', `/accounts/${ANN}`, { rate: { perDay: 2 } });
  expect(await app('POST', '/messages/resend', { ids })).toMatchObject({
    status: 200,
    body: { messages: 2, skipped: 1 },
  });
});

test('a sub that looks like an address is refused and ended by its plain spelling', async () => {
  const name = 'oidc:svc@example.org';
  const gateway = await office('embedded', { policies: { user: { [name]: 'refuse' } } });
  const token = await gateway.provider.bearer(gateway, { sub: 'svc@example.org', ...OPS });
  expect((await token('POST', '/messages', { from: ANN, to: [BOB] })).status).toBe(422);
  await gateway.admin('DELETE', `/access/${name}`);
  expect(await statusOf(token)).toBe(401);
});

test("the API warns of a forward that outlasts an unbinding, and makes no key that passes for someone's password", async () => {
  const gateway = await office('embedded');
  await gateway.json('aliases', 'add', ANN, ANN, 'ann@private.example');
  expect((await gateway.admin('POST', `/accounts/${ANN}/unbind`)).body.warnings.join()).toContain(
    'ann@private.example',
  );
  const key = { name: `${passwordPrefix(BOB)}x`, scopes: ['smtp'], mailboxes: [BOB] };
  expect((await gateway.admin('POST', '/keys', key)).status).toBe(403);
});

test("unbinding a disabled account does not let its last owner's token back in", async () => {
  const gateway = await office('embedded');
  await gateway.signIn('ann', OPS);
  await gateway.admin('PATCH', `/accounts/${ANN}`, { disabled: true });
  await gateway.admin('POST', `/accounts/${ANN}/unbind`);
  gateway.skip(2000);
  const token = await gateway.provider.bearer(gateway, { sub: person('ann').sub, ...OPS });
  expect([await statusOf(token), await statusOf(token)]).toEqual([401, 401]);
  await gateway.admin('PATCH', `/accounts/${ANN}`, { disabled: false });
  expect(await statusOf(token)).toBe(200);
});

test('a key with a wildcard hears of no mail in a disabled mailbox', async () => {
  const gateway = await office('embedded');
  const key = await gateway.key('all', ['api:read'], { mailboxes: ['*@example.com'] });
  await gateway.admin('PATCH', `/accounts/${ANN}`, { disabled: true });
  const stream = await gateway.fetch('/api/v1/events', { headers: { authorization: `Bearer ${key}` } });
  for (const name of [ANN, BOB]) await gateway.deliver(name);
  let heard = '';
  for await (const chunk of stream.body) {
    heard += Buffer.from(chunk);
    if (heard.includes(BOB)) break;
  }
  expect(heard).not.toContain(ANN);
});

test("a sender's key outlives the emptying of a mail catcher, also once mailboxes must exist", async () => {
  const gateway = await office('embedded', { mx: { existingMailboxes: false } });
  const key = await gateway.key('app', ['smtp'], { senders: [BOB] });
  await gateway.admin('DELETE', box(BOB));
  const { listeners } = gateway.config;
  await gateway.restart({
    ...gateway.config,
    listeners: { ...listeners, mx: { ...listeners.mx, existingMailboxes: true } },
  });
  expect(await gateway.protocolsFor('app', key)).toEqual(['smtp']);
  for (const method of ['PUT', 'DELETE']) await gateway.admin(method, box(BOB));
  gateway.skip(6000);
  expect(await gateway.protocolsFor('app', key)).toEqual([]);
});

test('the API warns of what may still serve someone whose access or account has ended', async () => {
  const gateway = await office('embedded');
  await gateway.key('shared', ['imap'], { mailboxes: [ANN, BOB] });
  await gateway.json('aliases', 'add', 'postmaster@example.com', ANN);
  const [key, alias] = [/"shared"/, /postmaster@.* is gone/].map((pattern) => expect.stringMatching(pattern));
  expect((await gateway.admin('DELETE', `/access/${ANN}`)).body.warnings).toEqual([key]);
  expect((await gateway.admin('DELETE', `/accounts/${ANN}`)).body.warnings).toEqual([alias, key]);
  expect(await gateway.mailboxNames()).toEqual([BOB]);
});

test('requests side by side do not pass the limit on passwords', async () => {
  const gateway = await office('embedded');
  const session = await gateway.signIn('ann');
  for (let count = 0; count < 19; count++) await gateway.password(session, ANN, `old${count}`);
  const made = await Promise.all(['a', 'b', 'c', 'd'].map((device) => gateway.password(session, ANN, device)));
  expect(made.filter(Boolean).length).toBeLessThanOrEqual(1);
  expect((await session('GET', box(ANN, '/passwords'))).body).toHaveLength(19 + made.filter(Boolean).length);
});

test('an operator is told of a forward from a tagged address of a leaver', async () => {
  const gateway = await office('embedded');
  await gateway.json('aliases', 'add', 'ann+shop@example.com', ANN, 'ann@private.example');
  expect((await gateway.admin('PATCH', `/accounts/${ANN}`, { disabled: true })).body.warnings).toEqual([
    expect.stringContaining('aliases remove ann+shop@example.com ann@private.example'),
  ]);
});
