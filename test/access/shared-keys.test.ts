// A key that names someone's address, and does not belong to them, loses that address when they do.

import { describe, expect, test } from 'vitest';
import { apiAs } from '../support/api.js';
import { ANN, BOB, box, office } from '../support/office.js';
import { BACKENDS } from '../support/rig.js';

const ENDINGS = [
  ['unbinding', 'POST', `/accounts/${ANN}/unbind`],
  ['deleting', 'DELETE', `/accounts/${ANN}`],
];

describe.each(BACKENDS)('%s', (kind) => {
  test.each(ENDINGS)(
    "without existingMailboxes, %s takes a person's address from a sender's key",
    async (_, ...end) => {
      const gateway = await office(kind, { mx: { existingMailboxes: false } });
      await gateway.signIn('ann');
      const key = await gateway.key('app', ['smtp', 'api:read'], { senders: [ANN, BOB] });
      await gateway.admin(...end);
      gateway.skip(6000);
      const successor = await gateway.signIn('ann', { sub: 'successor' });
      const { id } = (await successor('POST', box(ANN, '/send'), { from: ANN, to: [BOB] })).body;
      await gateway.outcomes({ job_id: id });
      expect((await apiAs(gateway, `Bearer ${key}`)('GET', `/messages/${id}/content`)).status).toBe(403);
      expect(await (await gateway.smtp('app', key)).command(`MAIL FROM:<${ANN}>`)).toMatch(/^550/);
      expect(await gateway.protocolsFor('new', await gateway.key('new', ['smtp'], { senders: [ANN] }))).toEqual([
        'smtp',
      ]);
    },
  );
});

test('a lost address does not come back when a mail catcher makes and empties its mailbox', async () => {
  const gateway = await office('embedded', { mx: { existingMailboxes: false } });
  await gateway.signIn('ann');
  const old = await gateway.key('old', ['smtp'], { senders: [ANN] });
  await gateway.admin('DELETE', box(ANN));
  const later = await gateway.key('later', ['smtp'], { senders: [ANN] });
  await gateway.deliver(ANN);
  await gateway.admin('DELETE', box(ANN));
  gateway.skip(6000);
  expect([await gateway.protocolsFor('a', old), await gateway.protocolsFor('a', later)]).toEqual([[], ['smtp']]);
});

test.each([['disabling', 'PATCH', `/accounts/${ANN}`, { disabled: true }], ...ENDINGS])(
  '%s takes her address with a tag too, unless that has a mailbox of its own',
  async (_, ...end) => {
    const gateway = await office('embedded');
    await gateway.admin('PUT', box('ann+own@example.com'));
    const tagged = await gateway.key('tagged', ['smtp'], { senders: ['ann+app@example.com'] });
    const own = await gateway.key('own', ['smtp'], { senders: ['ann+own@example.com'] });
    expect((await gateway.admin(...end)).body.warnings).toEqual([expect.stringMatching(/"tagged" .* has stopped/)]);
    gateway.skip(6000);
    expect([await gateway.protocolsFor('a', tagged), await gateway.protocolsFor('a', own)]).toEqual([[], ['smtp']]);
  },
);

test("a successor's key may use her address with a tag", async () => {
  const gateway = await office('embedded');
  for (const method of ['DELETE', 'PUT']) await gateway.admin(method, box(ANN));
  const key = await gateway.key('tagged', ['smtp'], { senders: ['ann+app@example.com'] });
  expect(await gateway.protocolsFor('a', key)).toEqual(['smtp']);
});

test('the operator is told whether a key has kept an address or lost it', async () => {
  const gateway = await office('embedded');
  await gateway.key('shared', ['imap'], { mailboxes: [ANN, BOB] });
  expect((await gateway.admin('DELETE', `/access/${ANN}`)).body.warnings.join()).toContain('can still use');
  expect((await gateway.admin('DELETE', `/accounts/${ANN}`)).body.warnings.join()).toContain('has lost this address');
  expect((await gateway.admin('GET', '/keys')).body.at(-1)).toMatchObject({ name: 'shared', lost: [ANN] });
  expect((await gateway.cli('keys', 'list')).stdout).toContain(`${ANN} (lost),${BOB} `);
});

test('a key that names one mailbox in two spellings belongs to that account', async () => {
  const gateway = await office('embedded');
  await gateway.key('twice', ['imap'], { mailboxes: [BOB, 'Bob@Example.com'] });
  expect(await gateway.json('access', 'list', BOB)).toMatchObject([{ kind: 'key', name: 'twice' }]);
});

test('a lost sender with a tag does not come back with a mailbox of that name', async () => {
  const gateway = await office('embedded');
  const key = await gateway.key('tagged', ['smtp'], { senders: ['ann+app@example.com'] });
  await gateway.admin('DELETE', box(ANN));
  for (const name of [ANN, 'ann+app@example.com']) await gateway.admin('PUT', box(name));
  gateway.skip(6000);
  expect(await gateway.protocolsFor('a', key)).toEqual([]);
});

test.each([
  [{ senders: [ANN, '*@example.com'] }],
  [{ mailboxes: [ANN, '*@example.com'] }],
  [{ senders: ['ann+*@example.com'] }],
])('the operator is told that a key with %j can still use the address', async (limits) => {
  const gateway = await office('embedded');
  await gateway.key('wide', ['smtp', 'imap'], limits);
  expect((await gateway.admin('DELETE', `/accounts/${ANN}`)).body.warnings.join()).toContain('can still use');
  expect((await gateway.admin('GET', '/keys')).body.at(-1).lost).toBeUndefined();
});

test("mail from her address with a tag counts against a person's rate", async () => {
  const gateway = await office('embedded');
  await gateway.admin('PATCH', `/accounts/${ANN}`, { rate: { perDay: 1 } });
  const app = apiAs(gateway, `Bearer ${await gateway.key('app', ['api:send'], { senders: ['*@example.com'] })}`);
  const send = async (from) => (await app('POST', '/messages', { from, to: [BOB] })).status;
  expect([await send(ANN), await send('ann+x@example.com')]).toEqual([202, 429]);
});

test('the operator is told of a key for an alias that has gone with its person', async () => {
  const gateway = await office('embedded');
  await gateway.json('aliases', 'add', 'ann.smith@example.com', ANN);
  await gateway.key('smith', ['smtp'], { senders: ['ann.smith@example.com'] });
  expect((await gateway.admin('DELETE', `/accounts/${ANN}`)).body.warnings.join()).toContain('"smith" can still use');
});
