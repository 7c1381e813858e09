// A person has one name and one sending rate in every protocol, and a lockout knows them by it.

import { describe, expect, test } from 'vitest';
import { apiAs } from '../support/api.js';
import { greeted, plain } from '../support/client.js';
import { ANN, BOB, box, office, pushService } from '../support/office.js';
import { BACKENDS } from '../support/rig.js';

const NOTE = { from: ANN, to: [BOB], text: 'Hi.' };

test('the log calls a person by their address, whatever they use', async () => {
  const gateway = await office('embedded');
  const session = await gateway.signIn('ann');
  const password = await gateway.password(session);
  await session('POST', box(ANN, '/send'), NOTE);
  await (await gateway.smtp('anything', password)).send({ from: ANN, to: BOB });
  await gateway.protocolsFor(ANN, password);
  const lines = [...(await gateway.seen('mailbox session closed', {}, 2)), ...gateway.logged('message accepted')];
  expect(lines.map(({ user }) => user)).toEqual([ANN, ANN, ANN, ANN]);
  expect(gateway.logged('signed in')).toMatchObject([{ by: ANN }]);
});

test.each([ANN, `oidc:${ANN}`])(
  'a policy for %s stops her sessions, passwords and keys, open ones too',
  async (name) => {
    const gateway = await office('embedded');
    const session = await gateway.signIn('ann');
    const password = await gateway.password(session);
    const open = await gateway.imap(ANN, password);
    await gateway.running.gateway.reload({ ...gateway.config, policies: { user: { [name]: 'refuse' } } });
    expect(await gateway.protocolsFor(ANN, password)).toEqual([]);
    expect(await open.imap('NOOP')).toMatch(/^\* BYE Refused by policy/);
    expect((await session('POST', box(ANN, '/send'), NOTE)).body.detail).toContain('Refused by policy');
  },
);

test('a policy for a person stops a key that was issued for their mailbox, whose log lines name them', async () => {
  const gateway = await office('embedded', { policies: { user: { [BOB]: 'refuse', bobs: 'accept' } } });
  expect(await gateway.protocolsFor(BOB, await gateway.key('bobs', ['imap', 'smtp'], { mailboxes: [BOB] }))).toEqual(
    [],
  );
  await (await gateway.smtp(ANN, await gateway.key('anns', ['smtp'], { mailboxes: [ANN] }))).send({ from: ANN });
  expect(gateway.logged('message accepted')).toMatchObject([{ user: 'anns', owner: ANN }]);
});

test('a route that knows a login by its former name still takes its mail', async () => {
  const routes = [
    { name: 'passwords', match: { user: 'own-*' }, deliver: 'world' },
    { name: 'sessions', match: { user: 'oidc:*' }, deliver: 'world' },
  ];
  const gateway = await office('embedded', { routes });
  const session = await gateway.signIn('ann');
  await session('POST', box(ANN, '/send'), NOTE);
  await (await gateway.smtp(ANN, await gateway.password(session))).send({ from: ANN });
  expect((await gateway.outcomes({}, 2)).map(({ route }) => route).sort()).toEqual(['passwords', 'sessions']);
});

test("the words of a person's filters, signature and folders stay out of the log", async () => {
  const gateway = await office('embedded');
  const session = await gateway.signIn('ann');
  await session('POST', box(ANN, '/folders'), { name: 'private matter' });
  await session('PUT', box(ANN, '/filters'), [{ match: { subject: 'private matter' }, read: true }]);
  await session('PUT', box(ANN, '/preferences'), { signature: 'private matter' });
  expect(gateway.lines.join('')).not.toContain('private');
  expect(gateway.logged('api change', { by: ANN })).toHaveLength(3);
});

describe.each(BACKENDS)('%s', (kind) => {
  test("an account's rate counts all that its owner sends, by any means", async () => {
    const gateway = await office(kind);
    await gateway.json('mailboxes', 'rate', ANN, '3/hour');
    const session = await gateway.signIn('ann');
    const secrets = [await gateway.password(session), await gateway.key('by-hand', ['smtp'], { mailboxes: [ANN] })];
    const [phone, program] = await Promise.all(secrets.map((secret) => gateway.smtp(ANN, secret)));
    const sendEach = async () => [
      (await session('POST', box(ANN, '/send'), NOTE)).status,
      ...(await Promise.all(
        [phone, program].map(async (client) =>
          (await client.command(`MAIL FROM:<${ANN}>`).finally(() => client.command('RSET'))).slice(0, 3),
        ),
      )),
    ];
    expect(await sendEach()).toEqual([202, '250', '250']);
    expect(await sendEach()).toEqual([429, '450', '450']);
    await gateway.admin('PATCH', `/accounts/${ANN}`, { rate: null });
    expect(await sendEach()).toEqual([202, '250', '250']);
  });
});

describe('a lockout', () => {
  const more = { limits: { loginFailures: 1 }, users: { [BOB]: { password: { env: 'PASSWORD' } } } };
  const options = { env: { PASSWORD: 'right' } };
  const replyTo = async (gateway, ...login) => (await greeted(gateway.portOf('submission'))).command(plain(...login));

  test('never stops a good key', async () => {
    const gateway = await office('embedded', more, options);
    const key = await gateway.key('anns', ['imap', 'pop3', 'smtp'], { mailboxes: [ANN] });
    for (let guess = 0; guess < 11; guess++) await gateway.imap(guess ? `user${guess}` : ANN, 'wrong');
    expect(await replyTo(gateway, BOB, 'right')).toMatch(/^454/);
    expect(await gateway.protocolsFor(ANN, key)).toEqual(['imap', 'pop3', 'smtp']);
  });

  test('counts every spelling of a name as one', async () => {
    const gateway = await office('embedded', more, options);
    await replyTo(gateway, BOB, 'wrong');
    for (const name of ['bob@example.com.', '"Bob"@example.com'])
      expect(await replyTo(gateway, name, 'wrong')).toMatch(/^454/);
  });

  test('is not brought on a whole office by phones with revoked keys', async () => {
    const gateway = await office('embedded', more, options);
    for (let phone = 0; phone < 11; phone++) await gateway.imap(`user${phone}`, `pst_old_${'0'.repeat(48)}`);
    expect(await replyTo(gateway, BOB, 'right')).toMatch(/^235/);
  });
});

test("a subscription that a person's key has made is listed as theirs", async () => {
  const [gateway, service] = [await office('embedded'), await pushService()];
  const key = await gateway.key('phone', ['api:read'], { mailboxes: [ANN] });
  await service.subscribe(apiAs(gateway, `Bearer ${key}`), ANN, '/');
  expect((await gateway.json('access', 'list', ANN)).map(({ kind }) => kind)).toEqual(['key', 'push']);
});

test('no password gets a name that a URL could not carry', async () => {
  const gateway = await office('embedded');
  const session = await gateway.signIn('ann');
  for (const name of ['.', '..']) expect((await session('POST', box(ANN, '/passwords'), { name })).status).toBe(400);
});

test('a report does not tell its sender where a filter put the mail', async () => {
  const gateway = await office('embedded', { bounces: {} });
  await gateway.admin('PUT', box(BOB, '/filters'), [{ match: { from: 'ann' }, delete: true }]);
  await (await greeted(gateway.portOf('local'))).send({ from: ANN, to: BOB, rcptOptions: ' NOTIFY=SUCCESS' });
  expect((await gateway.outcomes({}, 2))[0].smtp_response).toContain('Trash');
  const { body } = await gateway.admin('GET', box(ANN, '/messages/1/raw'));
  expect(body).toContain('Action: delivered');
  expect(body).not.toContain('Trash');
});

test('the commands say that a mailbox exists already, and that a key for it is stopped', async () => {
  const gateway = await office('embedded');
  await gateway.admin('PATCH', `/accounts/${ANN}`, { disabled: true });
  expect((await gateway.cli('mailboxes', 'create', ANN)).stdout).toMatch(/exists already.*disabled/);
  expect((await gateway.cli('keys', 'create', 'new', '--scope', 'imap', '--mailbox', ANN)).stdout).toContain(
    'is disabled',
  );
});
