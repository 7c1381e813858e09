// The configuration outranks an alias or a tag, at each address that mail passes through.

import { describe, expect, test } from 'vitest';
import { addAlias, removeAlias } from '../../lib/admin/aliases.js';
import { attachment, multipart, until, webhook } from '../support/basics.js';
import { greeted } from '../support/client.js';
import { ANN, BOB, box, office } from '../support/office.js';
import { BACKENDS } from '../support/rig.js';

const at = (local) => `${local}@example.com`;
const OURS = { match: { toDomain: 'example.com' }, deliver: 'mailboxes' };
const WORLD = { deliver: 'world' };
const NO_SUCH = /^550 5\.1\.1/;

/** `routes` come before the usual two. */
async function withAliases(routes, aliases, { kind = 'embedded', hooks, ...more } = {}) {
  const hook = await webhook();
  const destinations = { hook: hook.destination, archive: { type: 'archive' } };
  const gateway = await office(
    kind,
    { routes: [...routes, OURS, WORLD], destinations, ...more },
    { surroundings: { hooks } },
  );
  for (const [name, targets] of Object.entries(aliases)) await addAlias(gateway.runtime, at(name), targets);
  gateway.copies = async () => {
    await gateway.drained();
    return gateway
      .events()
      .map(({ recipient, destination, status }) => `${recipient} ${destination || status}`)
      .sort();
  };
  return gateway;
}

describe.each(BACKENDS)('%s', (kind) => {
  test('neither a tag nor another alias gets past a hold', async () => {
    const aliases = { moderated: [ANN], outer: [at('moderated+x'), BOB] };
    const gateway = await withAliases([{ match: { to: at('moderated') }, hold: true }], aliases, { kind });
    const [{ job_id }] = await gateway.deliver([at('moderated+y'), at('outer')], 'Checked', 1);
    await gateway.seen('held', { recipient: at('moderated') });
    expect(await gateway.subjectsIn(ANN)).toEqual([]);
    await gateway.admin('POST', `/messages/${job_id}/release`);
    await gateway.outcomes({ recipient: ANN, status: 'delivered' });
    expect([await gateway.subjectsIn(ANN), await gateway.subjectsIn(BOB)]).toEqual([['Checked'], ['Checked']]);
  });
});

test('a stranger is refused at RCPT just when routes would bounce every target', async () => {
  const routes = [{ match: { to: [at('staff'), BOB], listener: 'mx' }, bounce: 'Staff only' }];
  const gateway = await withAliases(routes, { staff: [ANN], outer: [at('staff')], both: [BOB, ANN] });
  for (const local of ['staff', 'staff+x', 'outer', 'bob+x'])
    expect(await gateway.rcpt('mx', at(local)), local).toMatch(/^550 5\.7\.1 Staff only/);
  await (await greeted(gateway.portOf('mx'))).send({ to: at('both') });
  await gateway.outcomes({}, 2);
  expect(await gateway.copies()).toEqual([`${ANN} mailboxes`, `${BOB} bounced`]);
});

test("a listener's own list of recipients is not widened by tags or aliases", async () => {
  const gateway = await withAliases([], { all: [ANN] });
  const partner = { port: 0, domains: 'example.com', recipients: [BOB] };
  await gateway.restart({ ...gateway.config, listeners: { ...gateway.config.listeners, partner } });
  for (const local of ['ann', 'ann+x', 'all']) expect(await gateway.rcpt('partner', at(local)), local).toMatch(NO_SUCH);
  expect(await gateway.rcpt('partner', at('bob+x'))).toMatch(/^250/);
});

test('an archive of everything also gets mail that a route of its own takes', async () => {
  const routes = [
    { deliver: 'archive', continue: true },
    { match: { to: at('sales') }, deliver: 'mailboxes', labels: 'sales' },
    { match: { to: at('ann+lights') }, deliver: 'hook' },
  ];
  const gateway = await withAliases(routes, { sales: [BOB] });
  await gateway.deliver([at('sales'), at('ann+lights')], 'Kept', 4);
  expect(await gateway.copies()).toEqual([
    `${at('ann+lights')} archive`,
    `${at('ann+lights')} hook`,
    `${BOB} archive`,
    `${BOB} mailboxes`,
  ]);
});

test("a route that files an alias's mail does not lift a member's hold", async () => {
  const routes = [
    { match: { to: BOB }, hold: true },
    { match: { to: at('sales') }, deliver: 'mailboxes', labels: 'sales' },
  ];
  const gateway = await withAliases(routes, { sales: [ANN, BOB] });
  await gateway.deliver(at('sales'), 'Order', 1);
  await gateway.seen('held', { recipient: BOB });
  expect(await gateway.subjectsIn(BOB)).toEqual([]);
});

test("what a domain's route drops is not forwarded, and a route for what is left over spares an alias", async () => {
  const routes = [
    { match: { toDomain: 'example.com', subject: 'Pills' }, drop: true },
    { match: { to: [ANN, BOB] }, deliver: 'mailboxes' },
    { match: { toDomain: 'example.com' }, bounce: 'Nobody here' },
  ];
  const gateway = await withAliases(routes, { kim: ['kim@example.net'] });
  await gateway.deliver(at('kim'), 'Pills');
  await gateway.deliver([at('kim'), at('ann+shop')], 'Lunch');
  expect(await gateway.copies()).toEqual([`${ANN} mailboxes`, `${at('kim')} dropped`, 'kim@example.net world']);
});

test('an alias may lead to an address that only a route knows', async () => {
  const gateway = await withAliases([{ match: { to: at('tickets') }, deliver: 'hook' }], {});
  expect((await addAlias(gateway.runtime, at('help'), [at('tickets')])).unknown).toEqual([]);
  expect(await gateway.rcpt('mx', at('help'))).toMatch(/^250/);
  await gateway.deliver(at('help'));
  expect(await gateway.copies()).toEqual([`${at('tickets')} hook`]);
});

test('the route hook is asked about the written address, and may know one that has no mailbox', async () => {
  const route = ({ recipient }) => ({ deliver: /^ticket-|\+jira@/.test(recipient) ? 'hook' : 'mailboxes' });
  const gateway = await withAliases([], { sales: [BOB] }, { hooks: { route } });
  await gateway.deliver([at('ticket-1'), at('ann+jira'), at('sales'), at('bbo')]);
  expect(await gateway.outcomes({ recipient: at('bbo') })).toMatchObject([{ status: 'bounced', dsn: '5.1.1' }]);
  expect(await gateway.copies()).toEqual(
    expect.arrayContaining([`${at('ann+jira')} hook`, `${BOB} mailboxes`, `${at('ticket-1')} hook`]),
  );
  expect([await gateway.mailboxNames(), await gateway.subjectsIn(ANN)]).toEqual([[ANN, BOB], []]);
});

test('a mailbox gets one copy, however it is spelled and whatever was held', async () => {
  const gateway = await withAliases([], { held: [ANN, BOB] }, { policies: { recipient: { [at('held')]: 'hold' } } });
  await gateway.deliver([ANN, at('Ann'), at('ann+x')], 'Spelled', 1);
  const [{ job_id }] = await gateway.deliver([at('Ann'), at('held')], 'Held', 1);
  await gateway.seen('held');
  await gateway.admin('POST', `/messages/${job_id}/release`);
  await gateway.outcomes({ recipient: BOB });
  await gateway.drained();
  expect(await gateway.subjectsIn(ANN)).toEqual(['Held', 'Spelled']);
});

test('many tags on large aliases make a plan that grows with neither', async () => {
  const people = Array.from({ length: 100 }, (_, index) => `p${index}@example.net`);
  const gateway = await withAliases([], { all: people, staff: people });
  const to = Array.from({ length: 400 }, (_, index) => at(`${index % 2 ? 'all' : 'staff'}+${index}`));
  const [{ job_id }] = await gateway.deliver(to, 'Everyone', 100);
  const deliveries = (await gateway.runtime.ledger.deliveries(job_id)).filter(({ delivery }) => delivery.destination);
  expect(deliveries.map(({ delivery }) => [delivery.recipients.length, delivery.originals.length])).toEqual([
    [50, 100],
    [50, 100],
  ]);
});

test("a mail catcher's catch-all may be written to under its own target's name", async () => {
  const gateway = await withAliases([], { '*': [at('all')] }, { mx: { existingMailboxes: false } });
  await gateway.deliver(at('all'), 'Direct');
  expect(await gateway.subjectsIn(at('all'))).toEqual(['Direct']);
});

test('two halves of a loop that are added at once are not both kept', async () => {
  const gateway = await withAliases([], {});
  const halves = [addAlias(gateway.runtime, at('a'), [at('b')]), addAlias(gateway.runtime, at('b'), [at('a')])];
  expect((await Promise.allSettled(halves)).map(({ status }) => status)).toContain('rejected');
  expect((await gateway.json('aliases', 'list')).length).toBeLessThan(2);
});

test('an alias that loses its last mailbox leaves the aliases that lead to it', async () => {
  const gateway = await withAliases([], { inner: [ANN], outer: [at('inner'), BOB] });
  await gateway.admin('DELETE', box(ANN));
  expect(await gateway.json('aliases', 'list')).toEqual([
    { address: at('outer'), targets: [BOB], unknown: [], misfiled: [] },
  ]);
});

test('mail that was planned with its tag on is filed without it', async () => {
  const gateway = await withAliases([], {}, { mx: { existingMailboxes: false } });
  await gateway.admin('POST', '/destinations/mailboxes/pause');
  await gateway.deliver(at('ann+shop'), 'Waited', 0);
  await gateway.seen('held');
  const { listeners } = gateway.config;
  await gateway.restart({
    ...gateway.config,
    listeners: { ...listeners, mx: { ...listeners.mx, existingMailboxes: true } },
  });
  await gateway.admin('POST', '/destinations/mailboxes/resume');
  await gateway.outcomes({ status: 'delivered' });
  expect(await gateway.subjectsIn(ANN)).toEqual(['Waited']);
});

test.each([false, true])("releasing one member's hold leaves another's alone (cancelled: %s)", async (cancels) => {
  const routes = [ANN, BOB].map((to) => ({ match: { to }, hold: true }));
  const gateway = await withAliases(routes, { sales: [ANN, BOB] });
  await gateway.deliver(at('sales'), 'Order', 0);
  const [{ job_id }] = await gateway.seen('held', {}, 2);
  const act = (action, to) => gateway.admin('POST', `/messages/${action}`, { ids: [job_id], filter: { to } });
  if (cancels) await act('cancel', ANN).then(() => gateway.outcomes({ status: 'dropped' }));
  await act('release', BOB);
  await gateway.outcomes({ recipient: BOB, status: 'delivered' });
  await gateway.drained();
  expect(await gateway.subjectsIn(ANN)).toEqual([]);
  if (cancels) return;
  await act('release', ANN);
  await gateway.outcomes({ recipient: ANN, status: 'delivered' });
  expect(await gateway.copies()).toEqual([`${ANN} mailboxes`, `${BOB} mailboxes`]);
});

test('held mail for a deleted mailbox goes to no catch-all', async () => {
  const gateway = await withAliases([{ match: { subject: 'Private' }, hold: true }], { '*': [BOB] });
  await gateway.deliver([ANN, at('ann+x')], 'Private', 0);
  await gateway.seen('held');
  await gateway.admin('DELETE', box(ANN));
  await gateway.admin('POST', '/messages/release', { filter: {} });
  expect(await gateway.outcomes({})).toMatchObject([{ recipient: ANN, status: 'bounced', dsn: '5.1.1' }]);
  expect(await gateway.subjectsIn(BOB)).toEqual([]);
});

describe('a rewrite to an alias', () => {
  const MOVED = { match: { toDomain: 'old.example' }, rewrite: { to: '$(local)@example.com' }, deliver: 'mailboxes' };

  test('meets the routes that guard it and the aliases behind it', async () => {
    const routes = [
      { match: { to: at('staff') }, bounce: true },
      { match: { to: at('moderated') }, hold: true },
      MOVED,
    ];
    const gateway = await withAliases(routes, { staff: [ANN], moderated: [ANN], outer: [at('moderated'), BOB] });
    expect(await gateway.deliver('staff@old.example')).toMatchObject([{ status: 'bounced' }]);
    const [{ job_id }] = await gateway.deliver('outer@old.example', 'Checked');
    await gateway.seen('held');
    expect(await gateway.subjectsIn(ANN)).toEqual([]);
    await gateway.admin('POST', `/messages/${job_id}/release`);
    await gateway.outcomes({ recipient: ANN, original_recipient: 'outer@old.example' });
    expect([await gateway.subjectsIn(ANN), await gateway.subjectsIn(BOB)]).toEqual([['Checked'], ['Checked']]);
  });

  test('is followed once for all its tags', async () => {
    const gateway = await withAliases([MOVED], { all: [ANN, BOB] });
    const to = Array.from({ length: 200 }, (_, index) => `all+${index}@old.example`);
    const [{ job_id }] = await gateway.deliver(to, 'Everyone', 2);
    expect(await gateway.runtime.ledger.deliveries(job_id)).toHaveLength(1);
  });

  test('ends, though two routes rewrite to each other', async () => {
    const swap = (from, to) => ({ match: { to: at(from) }, rewrite: { to: at(to) }, deliver: 'mailboxes' });
    const gateway = await withAliases([swap('a', 'b'), swap('b', 'a')], { a: [ANN], b: [BOB] });
    expect(await gateway.deliver(at('a'))).toMatchObject([{ recipient: ANN, status: 'delivered' }]);
  });
});

test('resend goes to the chosen target of an alias alone', async () => {
  const gateway = await withAliases([], { sales: [ANN, BOB] });
  const [{ job_id }] = await gateway.deliver(at('sales'), 'Order', 2);
  for (const to of [BOB, at('sales')])
    await gateway.admin('POST', '/messages/resend', { ids: [job_id], filter: { to } });
  await gateway.outcomes({}, 5);
  expect(await gateway.copies()).toEqual([ANN, ANN, BOB, BOB, BOB].map((name) => `${name} mailboxes`));
});

test("a route's webhook hears of an alias that has only outside targets, and ORCPT is kept", async () => {
  const gateway = await withAliases([{ match: { to: at('sales') }, deliver: ['mailboxes', 'hook'] }], {
    sales: ['kim@example.net'],
  });
  const client = await greeted(gateway.portOf('local'));
  for (const line of ['MAIL FROM:<jo@example.net>', `RCPT TO:<${at('sales')}> ORCPT=rfc822;${at('sales')}`, 'DATA'])
    await client.command(line);
  const id = (await client.command('Subject: Order\r\n\r\n.')).split(' ').at(-1);
  await gateway.outcomes({}, 2);
  expect(await gateway.copies()).toEqual(['kim@example.net world', `${at('sales')} hook`]);
  const { delivery } = (await gateway.runtime.ledger.deliveries(id)).find(
    (each) => each.delivery.destination === 'world',
  );
  expect(delivery.recipients[0].orcpt).toContain(at('sales'));
});

test("an attachment is refused at DATA only if the targets' own routes refuse it", async () => {
  const content = { attachments: [{ name: '*.exe', action: 'refuse' }] };
  const gateway = await withAliases(
    [
      { match: { to: BOB }, deliver: 'mailboxes' },
      { ...OURS, content },
    ],
    { abuse: [BOB], sales: [ANN] },
  );
  const data = multipart(attachment('a.exe', 'MZ'));
  const client = await greeted(gateway.portOf('mx'));
  const codes = [];
  for (const local of ['bob+x', 'abuse', 'ann+x', 'sales'])
    codes.push((await client.send({ to: at(local), data })).slice(0, 3));
  expect(codes).toEqual(['250', '250', '550', '550']);
});

test('a route that files everything and goes on also files the mail of an alias that a later route takes', async () => {
  const routes = [
    { deliver: 'mailboxes', continue: true },
    { match: { to: at('sales') }, deliver: 'hook' },
  ];
  const gateway = await withAliases(routes, { sales: [BOB] });
  await gateway.deliver(at('sales'), 'Order', 2);
  expect(await gateway.copies()).toEqual([`${BOB} mailboxes`, `${at('sales')} hook`]);
});

test('a route that matches an address with and without its tag sends one copy', async () => {
  const gateway = await withAliases([{ match: { to: ANN, ignoreTag: true }, deliver: 'hook', continue: true }], {});
  await gateway.deliver(at('ann+shop'), 'Order', 2);
  expect(await gateway.copies()).toEqual([`${at('ann+shop')} hook`, `${ANN} mailboxes`]);
});

test('an address whose route holds its mail for a webhook needs no mailbox', async () => {
  const gateway = await withAliases([{ match: { to: at('tickets') }, hold: true, deliver: 'hook' }], {});
  expect(await gateway.rcpt('local', at('tickets'))).toMatch(/^250/);
});

test("a member's own route stands beside the one that files the alias's mail", async () => {
  const routes = [
    { match: { to: BOB }, deliver: ['mailboxes', 'hook'], rewrite: { subjectPrefix: '[Bob]' } },
    { match: { to: at('sales') }, deliver: 'mailboxes', labels: 'sales' },
  ];
  const gateway = await withAliases(routes, { sales: [ANN, BOB] });
  await gateway.deliver(at('sales'), 'Order', 3);
  expect(await gateway.copies()).toEqual([`${ANN} mailboxes`, `${BOB} hook`, `${BOB} mailboxes`]);
  expect((await gateway.admin('GET', box(BOB, '/messages'))).body.items).toMatchObject([
    { subject: '[Bob] Order', labels: ['sales'] },
  ]);
});

test('a hold on a rewrite to an alias holds its outside targets too', async () => {
  const routes = [{ match: { to: 'old@example.net' }, hold: true, rewrite: { to: at('sales') }, deliver: 'mailboxes' }];
  const gateway = await withAliases(routes, { sales: [ANN, 'kim@example.net'] });
  await gateway.deliver('old@example.net', 'Order', 0);
  await gateway.seen('held', {}, 2);
  expect(await gateway.copies()).toEqual([]);
  await gateway.admin('POST', '/messages/release', { filter: {} });
  await gateway.outcomes({}, 2);
  expect(await gateway.copies()).toEqual([`${ANN} mailboxes`, 'kim@example.net world']);
});

test("a deleted target's mail goes to no catch-all or successor, by a release or a resend", async () => {
  const routes = [
    { match: { to: ANN, subject: 'Held' }, hold: true },
    { match: { to: 'ann@old.example' }, rewrite: { to: ANN }, deliver: 'mailboxes' },
  ];
  const gateway = await withAliases(routes, { 'ann.smith': [ANN], '*': [BOB] });
  await gateway.deliver(at('ann.smith'), 'Held', 0);
  await gateway.seen('held');
  for (const to of [at('ann.smith'), 'ann@old.example']) await gateway.deliver(to, 'Delivered');
  for (const method of ['DELETE', 'PUT']) await gateway.admin(method, box(ANN));
  await gateway.admin('POST', '/messages/release', { filter: {} });
  await gateway.outcomes({ recipient: ANN, status: 'bounced', dsn: '5.1.1' });
  await gateway.drained();
  expect((await gateway.admin('POST', '/messages/resend', { filter: {} })).body).toMatchObject({
    messages: 0,
    skipped: 3,
  });
  expect([await gateway.subjectsIn(ANN), await gateway.subjectsIn(BOB)]).toEqual([[], []]);
});

test('resend leaves out the other targets of a rewritten one, and one that is still waiting', async () => {
  const routes = [{ match: { to: 'kim@old.example' }, rewrite: { to: 'kim@example.net' }, deliver: 'world' }];
  const gateway = await withAliases(routes, { sales: [ANN, BOB, 'kim@old.example'] }, { retry: { delays: '1h' } });
  await gateway.admin('PATCH', `/accounts/${BOB}`, { quota: 1 });
  const [{ job_id }] = await gateway.deliver(at('sales'), 'Order', 3);
  const resend = async (filter, count) => {
    const order = { ids: [job_id], filter };
    const [id] = (await gateway.admin('POST', '/messages/resend', order)).body.created;
    await gateway.outcomes({ job_id: id }, count);
    return (await gateway.admin('GET', `/messages/${id}`)).body.recipients.map(({ address }) => address).sort();
  };
  await until(async () => expect((await gateway.admin('GET', '/messages?state=queued')).body.items).toEqual([]));
  expect(await resend({ to: 'kim@example.net' }, 1)).toEqual(['kim@example.net']);
  expect(await resend({}, 2)).toEqual([ANN, 'kim@example.net']);
});

test('waiting mail for a deleted tagged mailbox does not go to the one without the tag', async () => {
  const gateway = await withAliases([], { hr: [at('ann+hr')] });
  await gateway.admin('PUT', box(at('ann+hr')));
  await gateway.admin('POST', '/destinations/mailboxes/pause');
  await gateway.deliver(at('hr'), 'Private', 0);
  await gateway.seen('held');
  await gateway.admin('DELETE', box(at('ann+hr')));
  await gateway.admin('POST', '/destinations/mailboxes/resume');
  expect(await gateway.outcomes({})).toMatchObject([
    { status: 'bounced', smtp_response: expect.stringContaining('ann+hr') },
  ]);
});

test("a member's held copy reaches that member, though the alias has gone", async () => {
  const gateway = await withAliases([{ match: { to: BOB }, hold: true }], {
    sales: [ANN, BOB],
    '*': ['kim@example.net'],
  });
  await gateway.deliver(at('sales'), 'Order');
  await gateway.seen('held');
  await gateway.json('aliases', 'remove', at('sales'));
  await gateway.admin('POST', '/messages/release', { filter: {} });
  await gateway.outcomes({}, 2);
  expect(await gateway.copies()).toEqual([`${ANN} mailboxes`, `${BOB} mailboxes`]);
});

test('held mail for an alias that went with its only mailbox goes to no catch-all', async () => {
  const gateway = await withAliases([], { 'ann.smith': [ANN], '*': [BOB] }, { policies: { sender: { '*': 'hold' } } });
  await gateway.deliver(at('ann.smith'), 'Private', 0);
  await gateway.seen('held');
  await gateway.admin('DELETE', box(ANN));
  await gateway.admin('POST', '/messages/release', { filter: {} });
  expect(await gateway.outcomes({})).toMatchObject([{ status: 'bounced', dsn: '5.1.1' }]);
});

test("a target's ORCPT outlives a release", async () => {
  const gateway = await withAliases([{ match: { to: ANN }, hold: true }], { sales: [ANN] });
  const client = await greeted(gateway.portOf('local'));
  for (const line of ['MAIL FROM:<jo@example.net>', `RCPT TO:<${at('sales')}> ORCPT=rfc822;old@example.com`, 'DATA'])
    await client.command(line);
  const id = (await client.command('Subject: Order\r\n\r\n.')).split(' ').at(-1);
  await gateway.seen('held');
  await gateway.admin('POST', `/messages/${id}/release`);
  await gateway.outcomes({ status: 'delivered' });
  const { delivery } = (await gateway.runtime.ledger.deliveries(id)).find((each) => each.delivery.destination);
  expect(delivery.recipients[0].orcpt).toContain('old@example.com');
});

test.each([
  [
    'files it with a copy of its own',
    { deliver: 'mailboxes', rewrite: { copy: ANN } },
    [`${ANN} mailboxes`, `${BOB} mailboxes`],
  ],
  ['sends it elsewhere', { deliver: 'hook' }, [`${BOB} hook`]],
])("the hidden copy of an alias's route is made though the target's route %s", async (_, own, others) => {
  const sales = { match: { to: at('sales') }, deliver: 'mailboxes', rewrite: { copy: at('watch') } };
  const gateway = await withAliases([sales, { match: { to: BOB }, ...own }], { sales: [BOB], outer: [at('sales')] });
  await gateway.admin('PUT', box(at('watch')));
  await gateway.deliver([at('sales+x'), at('outer')], 'Order', others.length + 1);
  expect(await gateway.copies()).toEqual([...others, `${at('watch')} mailboxes`]);
});

test("a target's copy has the header edits of both routes", async () => {
  const route = (to, headers) => ({ match: { to }, deliver: 'mailboxes', rewrite: { headers } });
  const routes = [route(at('sales'), { 'X-List': 'sales', 'X-Both': 'alias' }), route(BOB, { 'X-Both': 'own' })];
  const gateway = await withAliases(routes, { sales: [BOB] });
  await gateway.deliver(at('sales'));
  const { headers } = (await gateway.admin('GET', box(BOB, '/messages/1'))).body;
  expect(
    headers
      .filter(({ name }) => /^X-(List|Both)/.test(name))
      .map(({ value }) => value)
      .sort(),
  ).toEqual(['own', 'sales']);
});

test.each([BOB, at('inner')])(
  "a copy that is held for %s keeps the alias's steps once that has left the alias",
  async (held) => {
    const content = { attachments: [{ name: '*.exe', action: 'strip' }] };
    const sales = { match: { to: at('sales') }, deliver: 'mailboxes', labels: 'sales', content };
    const gateway = await withAliases([sales, { match: { to: held }, hold: true }], {
      inner: [BOB],
      sales: [ANN, held],
    });
    const client = await greeted(gateway.portOf('local'));
    await client.send({ from: 'jo@example.net', to: at('sales'), data: multipart(attachment('a.exe', 'MZ')) });
    await gateway.seen('held');
    await removeAlias(gateway.runtime, at('sales'), [held]);
    await gateway.admin('POST', '/messages/release', { filter: {} });
    await gateway.outcomes({ status: 'delivered' }, 2);
    const { labels, attachments } = (await gateway.admin('GET', box(BOB, '/messages/1'))).body;
    expect([labels, attachments.filter(({ name }) => name === 'a.exe')]).toEqual([['sales'], []]);
  },
);

test.each(['all', 'sales+x'])("a route that labels %s@ leaves the inner alias's steps in force", async (local) => {
  const content = { attachments: [{ name: '*.exe', action: 'strip' }] };
  const routes = [
    { match: { to: at('sales') }, deliver: 'mailboxes', labels: 'inner', content },
    { match: { to: [at('all'), at('*+*')] }, deliver: 'mailboxes', labels: 'outer' },
  ];
  const gateway = await withAliases(routes, { sales: [BOB], all: [at('sales')] });
  const client = await greeted(gateway.portOf('local'));
  await client.send({ from: 'jo@example.net', to: at(local), data: multipart(attachment('a.exe', 'MZ')) });
  await gateway.outcomes({ status: 'delivered' });
  const { labels, attachments } = (await gateway.admin('GET', box(BOB, '/messages/1'))).body;
  expect([labels, attachments.filter(({ name }) => name === 'a.exe')]).toEqual([['inner', 'outer'], []]);
});

test('routes that do the same in other words give a target one copy', async () => {
  const content = { attachments: [{ name: '*.exe', action: 'strip' }] };
  const route = (to, labels, name) => ({
    match: { to },
    deliver: 'mailboxes',
    content,
    labels,
    rewrite: { headers: { [name]: 'hr' } },
  });
  const routes = [
    route(at('all'), ['a', 'b'], 'x-team'),
    route(at('sales'), ['b', 'a'], 'X-Team'),
    route(BOB, ['b', 'a'], 'X-TEAM'),
  ];
  const gateway = await withAliases(routes, { sales: [ANN], all: [at('sales'), BOB] });
  await gateway.deliver([at('all'), at('sales'), BOB], 'Once', 2);
  expect(await gateway.copies()).toEqual([`${ANN} mailboxes`, `${BOB} mailboxes`]);
});

test('a route that comes twice on the way counts where it is nearest', async () => {
  const route = (to, subjectPrefix) => ({ match: { to }, deliver: 'mailboxes', rewrite: { subjectPrefix } });
  const gateway = await withAliases([route([at('a'), at('c')], '[X]'), route(at('b'), '[Y]')], {
    c: [ANN],
    b: [at('c')],
    a: [at('b')],
  });
  await gateway.deliver(at('a'));
  expect(await gateway.subjectsIn(ANN)).toEqual(['[X] Hello']);
});
