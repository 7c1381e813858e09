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
    await until(async () =>
      expect((await gateway.admin('POST', '/messages/retry', { filter: {}, reroute: true })).body.messages).toBe(1),
    );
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
