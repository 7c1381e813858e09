// A resend reaches those who were chosen, and nobody else whom the same address led to.

import { expect, test } from 'vitest';
import { addAlias } from '../../lib/admin/aliases.js';
import { ANN, BOB, box, office } from '../support/office.js';

const SALES = 'sales@example.com';
const USUAL = [{ match: { toDomain: 'example.com' }, deliver: 'mailboxes' }, { deliver: 'world' }];

async function withSales(members, routes = []) {
  const gateway = await office('embedded', { routes: [...routes, ...USUAL] });
  await addAlias(gateway.runtime, SALES, members);
  /** Whom the copy reached. */
  gateway.resend = async (id, filter) => {
    await gateway.drained();
    const [job_id] = (await gateway.admin('POST', '/messages/resend', { ids: [id], filter })).body.created;
    await gateway.outcomes({ job_id });
    await gateway.drained();
    return (await gateway.admin('GET', `/messages/${job_id}`)).body.recipients.map(({ address }) => address).sort();
  };
  return gateway;
}

test.each([ANN, 'ann+shop@example.com'])('a member who was also named, as %s, is left out', async (named) => {
  const gateway = await withSales([ANN, BOB]);
  const [{ job_id }] = await gateway.deliver([named, SALES], 'Order', 2);
  expect(await gateway.resend(job_id, { to: BOB })).toEqual([BOB]);
  expect(await gateway.resend(job_id, { to: ANN })).toEqual([ANN]);
  expect(await gateway.resend(job_id, { to: SALES })).toEqual([ANN, BOB]);
  await gateway.admin('DELETE', box(ANN));
  expect(await gateway.resend(job_id, {})).toEqual([BOB]);
});

test('a resend of what bounced leaves out a member who was also named', async () => {
  const gateway = await withSales([ANN, BOB], [{ match: { to: BOB }, bounce: 'not yet' }]);
  const [{ job_id }] = await gateway.deliver([ANN, SALES], 'Order', 2);
  await gateway.restart({ ...gateway.config, routes: USUAL });
  expect(await gateway.resend(job_id, { state: 'bounced' })).toEqual([BOB]);
});

test("a resend to an alias's only member leaves out one who has joined since", async () => {
  const gateway = await withSales([BOB]);
  const [{ job_id }] = await gateway.deliver(SALES);
  await addAlias(gateway.runtime, SALES, [ANN]);
  gateway.skip(6000);
  expect(await gateway.resend(job_id, { to: BOB })).toEqual([BOB]);
});

test('a resend to one address of a rewrite leaves out the other', async () => {
  const route = { match: { to: 'desk@old.example' }, rewrite: { to: [ANN, BOB] }, deliver: 'mailboxes' };
  const gateway = await withSales([BOB], [route]);
  const [{ job_id }] = await gateway.deliver('desk@old.example', 'Order', 2);
  expect(await gateway.resend(job_id, { to: BOB })).toEqual([BOB]);
  expect(await gateway.resend(job_id, {})).toEqual([ANN, BOB]);
});
