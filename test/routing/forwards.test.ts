// A name can be a mailbox and an alias at once. Deleting the mailbox ends only its own copy.

import { describe, expect, test } from 'vitest';
import { addAlias, removeAlias } from '../../lib/admin/aliases.js';
import { until } from '../support/basics.js';
import { ANN, BOB, box, office } from '../support/office.js';
import { BACKENDS } from '../support/rig.js';

const [SALES, CY] = ['sales@example.com', 'cy@example.com'];

async function forwarding(kind, more) {
  const gateway = await office(kind, { retry: { delays: '1h' }, ...more });
  await gateway.admin('PUT', box(CY));
  await addAlias(gateway.runtime, ANN, [ANN, BOB]);
  await addAlias(gateway.runtime, SALES, [ANN, CY]);
  return gateway;
}

/** A deferral is logged before it is recorded, so the first try may find the attempt still under way. */
const reroute = ({ admin }) =>
  until(async () =>
    expect((await admin('POST', '/messages/retry', { filter: {}, reroute: true })).body.messages).toBe(1),
  );

describe.each(BACKENDS)('%s', (kind) => {
  test.each([
    ['the mailbox that forwards is deleted', ANN, 2, ({ admin }) => admin('DELETE', box(ANN))],
    ['a mailbox on the way is deleted', SALES, 3, ({ admin }) => admin('DELETE', box(ANN))],
    ['its target leaves the alias', ANN, 2, ({ runtime }) => removeAlias(runtime, ANN, [BOB])],
  ])('a waiting copy outlives a reroute after %s', async (_, to, copies, change) => {
    const gateway = await forwarding(kind);
    await gateway.admin('PATCH', `/accounts/${BOB}`, { quota: 1 });
    await gateway.deliver(to, 'Waiting', copies);
    await change(gateway);
    await gateway.admin('PATCH', `/accounts/${BOB}`, { quota: null });
    await reroute(gateway);
    expect((await gateway.outcomes({}, copies + 1)).at(-1)).toMatchObject({ recipient: BOB, status: 'delivered' });
    expect(await gateway.subjectsIn(BOB)).toEqual(['Waiting']);
  });
});

test("held mail for a deleted mailbox that forwards reaches the other targets, and not the name's next holder", async () => {
  const gateway = await forwarding('embedded', { policies: { sender: { '*': 'hold' } } });
  await gateway.deliver(ANN, 'Held', 0);
  await gateway.seen('held');
  await gateway.admin('DELETE', box(ANN));
  gateway.skip(1000);
  await gateway.runtime.mailboxes.accounts.ensureExists(ANN);
  await addAlias(gateway.runtime, ANN, [ANN]);
  await gateway.admin('POST', '/messages/release', { filter: {} });
  await gateway.outcomes({}, 2);
  expect([await gateway.subjectsIn(ANN), await gateway.subjectsIn(BOB)]).toEqual([[], ['Held']]);
});

describe('a reroute', () => {
  const INFO = 'info@example.com';
  const REST = [{ match: { toDomain: 'example.com' }, deliver: 'mailboxes' }, { deliver: 'world' }];
  const routes = [
    { match: { subject: 'never' }, rewrite: { to: CY }, deliver: 'mailboxes' },
    { match: { to: INFO }, rewrite: { to: SALES }, deliver: 'mailboxes' },
    { match: { to: SALES }, labels: ['sales'], deliver: 'mailboxes' },
    ...REST,
  ];
  const deleteAnn = ({ admin }) => admin('DELETE', box(ANN));
  const leave = (alias, target) => (gateway) => removeAlias(gateway.runtime, alias, [target]);
  const handOn = async (gateway) => [await deleteAnn(gateway), await addAlias(gateway.runtime, ANN, [CY])];

  test.each([
    ["bounces a deleted forwarder's own copy", ANN, 2, ANN, deleteAnn, 'bounced'],
    ["gives the forward's next target none of it", ANN, 2, ANN, handOn, 'bounced'],
    ['does not follow the forward again', SALES, 3, ANN, leave(SALES, ANN), 'delivered'],
    ['keeps the copy of a mailbox that now only forwards', ANN, 2, ANN, leave(ANN, ANN), 'delivered'],
    ['keeps it behind another alias too', SALES, 3, ANN, leave(ANN, ANN), 'delivered'],
    ["keeps a former target's copy behind a rewrite", INFO, 3, CY, leave(SALES, CY), 'delivered'],
    [
      'keeps it when the alias behind a rewrite has gone',
      INFO,
      3,
      CY,
      ({ runtime }) => removeAlias(runtime, SALES, []),
      'delivered',
    ],
    ['keeps it when a mailbox on the way is deleted', INFO, 3, BOB, deleteAnn, 'delivered'],
  ])('%s', async (_, to, copies, recipient, change, status) => {
    const gateway = await forwarding('embedded', { routes });
    await gateway.admin('PATCH', `/accounts/${recipient}`, { quota: 1 });
    await gateway.deliver(to, 'Waiting', copies);
    await gateway.admin('PATCH', `/accounts/${recipient}`, { quota: null });
    await change(gateway);
    await reroute(gateway);
    await gateway.outcomes({ recipient, status });
    const [{ job_id }] = gateway.events();
    await gateway.deliver('later@example.net');
    expect(gateway.events({ job_id }).slice(copies)).toMatchObject([{ recipient, status }]);
  });
});
