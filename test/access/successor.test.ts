// Whoever gets an address next gets none of the mail that was waiting for its last holder, or that they sent.

import { describe, expect, test, vi } from 'vitest';
import { createAccount, deleteAccount } from '../../lib/admin/accounts.js';
import { addAlias } from '../../lib/admin/aliases.js';
import { apiAs } from '../support/api.js';
import { until } from '../support/basics.js';
import { ANN, BOB, box, office } from '../support/office.js';
import { BACKENDS } from '../support/rig.js';

const TAGGED = 'ann+bank@example.com';

async function handOver(gateway) {
  await gateway.admin('DELETE', box(ANN));
  gateway.skip(1000);
  await gateway.admin('PUT', box(ANN));
}

describe.each(BACKENDS)('%s', (kind) => {
  test('a move or a filter that is written after the mailbox was emptied is taken back', async () => {
    const gateway = await office(kind);
    await gateway.deliver(ANN, 'Private');
    const session = await gateway.signIn('ann');
    const { prototype } = gateway.classes.table;
    const { put } = prototype;
    const waiting = [];
    vi.spyOn(prototype, 'put').mockImplementation(async function (item, ...rest) {
      if (item.sort === 'filters' || (item.partition.startsWith('mailbox#log#archive') && item.data.add))
        await new Promise((resolve) => waiting.push(resolve));
      return put.call(this, item, ...rest);
    });
    const writes = [
      session('POST', box(ANN, '/changes'), { uids: [1], moveTo: 'Archive' }),
      session('PUT', box(ANN, '/filters'), [{ match: { from: '@' }, delete: true }]),
    ];
    await until(() => expect(waiting).toHaveLength(2));
    await deleteAccount(gateway.runtime, ANN);
    await createAccount(gateway.runtime, ANN);
    for (const resume of waiting) resume();
    await Promise.all(writes);
    expect((await gateway.admin('GET', box(ANN, '/messages?folder=Archive'))).body.items).toEqual([]);
    expect((await gateway.admin('GET', box(ANN, '/filters'))).body).toEqual([]);
  });

  test('held mail is not released to the successor, or to whom the successor forwards', async () => {
    const gateway = await office(kind, { policies: { sender: { 'jo@example.net': 'hold' } } });
    for (const to of [ANN, TAGGED]) await gateway.deliver(to, 'Private', 0);
    await gateway.seen('held', {}, 2);
    await handOver(gateway);
    await addAlias(gateway.runtime, ANN, [ANN, BOB]);
    await gateway.admin('POST', '/messages/release', { filter: {} });
    await gateway.outcomes({ status: 'bounced', dsn: '5.1.1' }, 2);
    expect([await gateway.subjectsIn(ANN), await gateway.subjectsIn(BOB)]).toEqual([[], []]);
  });
});

test.each([false, true])('deferred mail bounces (reroute: %s), and new mail arrives', async (reroute) => {
  const gateway = await office('embedded', { retry: { delays: '1h' } });
  await gateway.admin('PATCH', `/accounts/${ANN}`, { quota: 1 });
  await addAlias(gateway.runtime, 'sales@example.com', [ANN]);
  const addresses = [ANN, TAGGED, 'sales@example.com'];
  for (const to of addresses) await gateway.deliver(to, 'Old');
  await handOver(gateway);
  await addAlias(gateway.runtime, 'sales@example.com', [ANN]);
  await gateway.admin('POST', '/messages/retry', { filter: {}, reroute });
  await gateway.outcomes({ recipient: ANN, status: 'bounced', dsn: '5.1.1' }, 3);
  for (const to of addresses) await gateway.deliver(to, 'New');
  expect(await gateway.subjectsIn(ANN)).toEqual(['New', 'New', 'New']);
});

test("an operator cannot resend the last holder's own mail in the successor's name", async () => {
  const gateway = await office('embedded');
  const { id } = (await gateway.admin('POST', '/messages', { from: ANN, to: [BOB] })).body;
  await gateway.outcomes({ job_id: id });
  await handOver(gateway);
  expect((await gateway.admin('POST', `/messages/${id}/resend`)).body.detail).toContain('deleted since');
});

test("without existingMailboxes, a person's waiting mail bounces, and that of a mailbox that was nobody's arrives", async () => {
  const gateway = await office('embedded', { mx: { existingMailboxes: false }, policies: { sender: { '*': 'hold' } } });
  await gateway.signIn('ann');
  await gateway.deliver([ANN, BOB], 'Waiting', 0);
  await gateway.seen('held');
  await gateway.admin('POST', `/accounts/${ANN}/unbind`);
  await handOver(gateway);
  await gateway.admin('DELETE', box(BOB));
  await gateway.admin('POST', '/messages/release', { filter: {} });
  await gateway.outcomes({}, 2);
  expect([await gateway.subjectsIn(ANN), await gateway.subjectsIn(BOB)]).toEqual([[], ['Waiting']]);
});

test('resend leaves out a mailbox that has been deleted since', async () => {
  const gateway = await office('embedded');
  const [[own], [shared]] = [await gateway.deliver(TAGGED, 'Own'), await gateway.deliver([ANN, BOB], 'Shared')];
  await handOver(gateway);
  expect((await gateway.admin('POST', `/messages/${own.job_id}/resend`)).body.detail).toContain('deleted since');
  const [job_id] = (await gateway.admin('POST', `/messages/${shared.job_id}/resend`)).body.created;
  await gateway.outcomes({ job_id });
  await gateway.drained();
  expect([await gateway.subjectsIn(ANN), await gateway.subjectsIn(BOB)]).toEqual([[], ['Shared', 'Shared']]);
});

test('the successor neither reads what the last holder sent, nor gets a report on it', async () => {
  const gateway = await office('embedded', { bounces: {}, retry: { delays: '1h' } });
  await gateway.admin('PATCH', `/accounts/${BOB}`, { quota: 1 });
  const session = await gateway.signIn('ann');
  const { id } = (await session('POST', box(ANN, '/send'), { from: ANN, to: [BOB], subject: 'Private' })).body;
  await gateway.outcomes({ status: 'deferred' });
  await handOver(gateway);

  const secret = await gateway.key('new', ['api:read', 'api:write'], { senders: [ANN] });
  const key = apiAs(gateway, `Bearer ${secret}`);
  expect((await key('GET', '/messages')).body.items).toEqual([]);
  for (const rest of ['', '/raw', '/content']) expect((await key('GET', `/messages/${id}${rest}`)).status).toBe(403);
  expect((await key('POST', `/messages/${id}/cancel`)).status).toBe(403);

  const stream = await gateway.fetch('/api/v1/events', { headers: { authorization: `Bearer ${secret}` } });
  await gateway.admin('DELETE', box(BOB));
  await gateway.admin('POST', `/messages/${id}/retry`);
  await gateway.outcomes({ status: 'bounced' });
  await gateway.deliver(ANN, 'Later');
  expect([gateway.logged('report queued'), await gateway.subjectsIn(ANN)]).toEqual([[], ['Later']]);

  await key('POST', '/messages', { from: ANN, to: [ANN], subject: 'Mine' });
  let heard = '';
  for await (const chunk of stream.body) {
    heard += Buffer.from(chunk);
    if (heard.includes('Mine')) break;
  }
  expect(heard).not.toContain('Private');
});

test("a mailbox at the name of the last holder's alias gets none of the mail that was held for it", async () => {
  const gateway = await office('embedded', { policies: { sender: { '*': 'hold' } } });
  await addAlias(gateway.runtime, 'jobs@example.com', [ANN]);
  await gateway.deliver('jobs@example.com', 'Waiting', 0);
  await gateway.seen('held');
  await gateway.admin('DELETE', box(ANN));
  gateway.skip(1000);
  await gateway.admin('PUT', box('jobs@example.com'));
  await gateway.admin('POST', '/messages/release', { filter: {} });
  expect(await gateway.outcomes({})).toMatchObject([{ status: 'bounced', dsn: '5.1.1' }]);
});

describe.each([true, false])('existingMailboxes: %s', (existingMailboxes) => {
  const BANK = 'bank@example.com';

  test.each([
    [BANK, { status: 'bounced', dsn: '5.1.1' }, []],
    ['@example.com', { status: 'delivered', recipient: BOB }, ['Waiting']],
  ])("mail that was held for the leaver's alias %s is %j", async (alias, outcome, subjects) => {
    const gateway = await office('embedded', { mx: { existingMailboxes }, policies: { sender: { '*': 'hold' } } });
    await gateway.signIn('ann');
    await addAlias(gateway.runtime, alias, [ANN]);
    await gateway.deliver(BANK, 'Waiting', 0);
    await gateway.seen('held');
    await gateway.admin('DELETE', box(ANN));
    gateway.skip(1000);
    await addAlias(gateway.runtime, alias, [BOB]);
    await gateway.admin('POST', '/messages/release', { filter: {} });
    expect(await gateway.outcomes({})).toMatchObject([outcome]);
    expect(await gateway.subjectsIn(BOB)).toEqual(subjects);
  });
});

test.each([
  ['alias', ({ runtime }) => addAlias(runtime, TAGGED, [BOB])],
  ['mailbox', ({ runtime }) => createAccount(runtime, TAGGED)],
])("a later %s at the leaver's tagged address gets none of her held mail", async (_, make) => {
  const gateway = await office('embedded', { policies: { sender: { '*': 'hold' } } });
  await gateway.deliver(TAGGED, 'Waiting', 0);
  await gateway.seen('held');
  await gateway.admin('DELETE', box(ANN));
  gateway.skip(1000);
  await make(gateway);
  await gateway.admin('POST', '/messages/release', { filter: {} });
  expect(await gateway.outcomes({})).toMatchObject([{ status: 'bounced', dsn: '5.1.1' }]);
});
