import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { parse } from 'yaml';
import { tempDir, webhook } from '../support/basics.js';
import { postern } from '../support/cli.js';
import { ANN, BOB, box, office } from '../support/office.js';
import { BACKENDS, rig } from '../support/rig.js';

const SALES = 'sales@example.com';
const OURS = { match: { toDomain: 'example.com' }, deliver: 'mailboxes' };
const WORLD = { deliver: 'world' };

async function alias({ runtime }, address, ...targets) {
  return (await import('../../lib/admin/aliases.js')).addAlias(runtime, address, targets);
}

describe.each(BACKENDS)('%s', (kind) => {
  test('an unknown local address is refused whoever sends, and makes no mailbox', async () => {
    const gateway = await office(kind);
    const typo = 'bbo@example.com';
    const client = await gateway.smtp(ANN, await gateway.key('anns', ['smtp']));
    await client.command(`MAIL FROM:<${ANN}>`);
    const replies = [
      await client.command(`RCPT TO:<${typo}>`),
      await gateway.rcpt('mx', typo),
      await gateway.rcpt('local', '"BBO+x"@Example.com.'),
      (await gateway.admin('POST', '/messages', { from: ANN, to: [BOB, typo] })).body.detail,
      (await gateway.cli('send', '--to', typo)).stderr,
    ];
    for (const reply of replies) expect(reply).toContain('5.1.1 No such recipient');
    expect(await gateway.mailboxNames()).toEqual([ANN, BOB]);
  });

  test('an alias reaches mailboxes, other aliases and the world, each once', async () => {
    const gateway = await office(kind);
    await gateway.json('aliases', 'add', 'Sales@example.com', ANN, 'team@example.com', 'Kim@example.net');
    await alias(gateway, 'team@example.com', ANN, 'bob+team@example.com');
    expect(await gateway.rcpt('mx', 'sales+leads@example.com')).toMatch(/^250/);
    const events = await gateway.deliver([SALES, 'sales+leads@example.com', 'ANN@example.com'], 'Order', 3);
    await gateway.drained();
    expect(
      gateway
        .events()
        .map(({ recipient, status }) => `${recipient} ${status}`)
        .sort(),
    ).toEqual(['ANN@example.com delivered', 'Kim@example.net delivered', `${BOB} delivered`]);
    expect(events.find(({ recipient }) => recipient === BOB).original_recipient).toContain(SALES);
    expect([await gateway.subjectsIn(ANN), await gateway.subjectsIn(BOB)]).toEqual([['Order'], ['Order']]);
    expect(await gateway.mailboxNames()).toEqual([ANN, BOB]);
  });
});

test('the pickup folder and sendmail refuse an unknown local address too', async () => {
  const folder = join(tempDir(), 'pickup');
  mkdirSync(folder);
  const gateway = await office('embedded', { pickup: { folder } });
  const input = 'To: bbo@example.com\r\nSubject: Hello\r\n\r\nHi.\r\n';
  writeFileSync(join(folder, 'a.eml'), input);
  const { stderr } = await postern([...gateway.flags(gateway.config), 'sendmail', '-t'], { input });
  expect(stderr).toContain('5.1.1 No such recipient');
  expect((await gateway.seen('file refused'))[0].reason).toContain('5.1.1');
});

test('a tag goes to the mailbox without it, unless a mailbox has that very name', async () => {
  const gateway = await office('embedded', { policies: { recipient: { [BOB]: 'refuse' } } });
  await gateway.admin('PUT', box('ann+own@example.com'));
  await gateway.deliver('Ann+shop+x@example.com', 'Tagged');
  await gateway.deliver('ann+own@example.com', 'Own');
  expect([await gateway.subjectsIn(ANN), await gateway.subjectsIn('ann+own@example.com')]).toEqual([
    ['Tagged'],
    ['Own'],
  ]);
  expect(await gateway.rcpt('mx', 'ann+shop@example.com')).toMatch(/^250/);
  expect(await gateway.rcpt('mx', 'bob+x@example.com')).toMatch(/^550 5\.7\.1 Refused by policy/);
});

test('a mail catcher makes a mailbox for every address, tags too, and still follows an alias', async () => {
  const gateway = await office('embedded', { mx: { existingMailboxes: false } });
  await alias(gateway, SALES, 'kim@example.com');
  await gateway.deliver(['ann+shop@example.com', SALES]);
  expect(await gateway.mailboxNames()).toEqual(['ann+shop@example.com', ANN, BOB, 'kim@example.com']);
});

test('a catch-all takes only what nothing else does', async () => {
  const gateway = await office('embedded');
  await alias(gateway, '@example.com', BOB);
  expect(await gateway.rcpt('mx', 'anyone@example.com')).toMatch(/^250/);
  await gateway.deliver(['anyone@example.com', 'other@example.com'], 'Caught', 1);
  await gateway.deliver(['ann+shop@example.com'], 'Hers');
  expect([await gateway.subjectsIn(ANN), await gateway.subjectsIn(BOB)]).toEqual([['Hers'], ['Caught']]);
});

test('a loop, a bad address and an alias over a mailbox are refused', async () => {
  const gateway = await office('embedded');
  await alias(gateway, 'a@example.com', 'b@example.com');
  await alias(gateway, 'b@example.com', 'c+tag@example.com', ANN);
  for (const [words, ...given] of [
    ['loop', 'c@example.com', 'A@example.com'],
    ['loop', 'd@example.com', 'd+x@example.com'],
    ['loop', ANN, ANN],
    ['loop', ANN, ANN, 'a@example.com'],
    ['has a mailbox', BOB, ANN],
    ['not an address', 'sales', ANN],
    ['not an address', 'sales*@example.com', ANN],
    ['not an address', SALES, 'Ann <ann@example.com>'],
  ])
    await expect(alias(gateway, ...given), given.join()).rejects.toThrow(words);
  expect((await gateway.admin('PUT', box('a@example.com'))).status).toBe(409);
  expect((await gateway.signIn('a')).status).toBe(403);
});

test('an alias that names its own mailbox keeps a copy there', async () => {
  const gateway = await office('embedded');
  await alias(gateway, ANN, ANN, 'ann@example.net');
  await gateway.deliver(ANN, 'Both', 2);
  expect([await gateway.subjectsIn(ANN), gateway.world.messages[0].to]).toEqual([['Both'], ['ann@example.net']]);
});

test('aliases are listed and removed, and a deleted mailbox leaves them', async () => {
  const gateway = await office('embedded');
  expect((await gateway.cli('aliases', 'add', SALES, `${ANN},bbo@example.com`, BOB)).stdout).toContain(
    'bbo@example.com, which has no mailbox',
  );
  await alias(gateway, 'boss@example.com', 'ann+boss@example.com');
  await gateway.json('aliases', 'remove', SALES, 'bbo@example.com');
  await gateway.admin('DELETE', box(ANN));
  expect(await gateway.json('aliases', 'list')).toEqual([
    { address: SALES, targets: [BOB], unknown: [], misfiled: [] },
  ]);
  await gateway.json('aliases', 'remove', SALES);
  expect(await gateway.rcpt('mx', SALES)).toMatch(/^550 5\.1\.1/);
});

test('mail for a target with no mailbox waits for one, and an alias with only such targets is refused', async () => {
  const gateway = await office('embedded');
  await alias(gateway, 'lost@example.com', 'kim@example.com');
  await alias(gateway, SALES, ANN, 'kim@example.com');
  expect(await gateway.rcpt('mx', 'lost@example.com')).toMatch(/^550 5\.1\.1/);
  await gateway.deliver(SALES, 'Order', 2);
  await gateway.outcomes({ recipient: 'kim@example.com', status: 'deferred', dsn: '4.3.5' });
  await gateway.admin('PUT', box('kim@example.com'));
  await gateway.outcomes({ recipient: 'kim@example.com', status: 'delivered' });
  expect(await gateway.subjectsIn(ANN)).toEqual(['Order']);
});

test.each([
  ['a route', { routes: [{ match: { to: SALES }, hold: true }, OURS, WORLD] }],
  ['a route with a destination', { routes: [{ match: { to: SALES }, hold: true, deliver: 'mailboxes' }, OURS, WORLD] }],
  ['a policy', { policies: { recipient: { [SALES]: 'hold' } } }],
])('%s holds the mail of an alias, and its release reaches each target once', async (_, more) => {
  const gateway = await office('embedded', more);
  await alias(gateway, SALES, ANN, BOB, 'kim@example.net');
  const [{ job_id }] = await gateway.deliver([SALES, ANN], 'Order', 1);
  await gateway.seen('held', { recipient: SALES });
  await gateway.admin('POST', `/messages/${job_id}/release`);
  await gateway.outcomes({ status: 'delivered' }, 3);
  await gateway.drained();
  expect(
    gateway
      .events({ status: 'delivered' })
      .map(({ recipient }) => recipient)
      .sort(),
  ).toEqual([ANN, BOB, 'kim@example.net']);
});

test('a route that singles an address out still applies to it', async () => {
  const hook = await webhook();
  const routes = [
    { match: { to: ['motion@example.com', 'ann+lights@example.com'] }, deliver: 'hook' },
    { match: { to: SALES }, deliver: 'mailboxes', labels: 'sales' },
    { match: { to: 'info@example.com' }, rewrite: { to: SALES }, deliver: 'mailboxes' },
    OURS,
    WORLD,
  ];
  const first = await office('embedded');
  await first.restart({
    ...first.config,
    routes,
    destinations: { ...first.config.destinations, hook: hook.destination },
  });
  await alias(first, SALES, BOB, 'kim@example.net');
  expect(
    (await first.deliver(['motion@example.com', 'ann+lights@example.com'])).map(({ destination }) => destination),
  ).toEqual(['hook', 'hook']);
  await first.deliver(SALES, 'Labelled', 2);
  await first.deliver('info@example.com', 'Rewritten', 2);
  expect((await first.admin('GET', box(BOB, '/messages'))).body.items).toMatchObject([
    { subject: 'Rewritten' },
    { labels: ['sales'] },
  ]);
  expect([first.world.messages.length, await first.mailboxNames()]).toEqual([2, [ANN, BOB]]);
  expect(await first.rcpt('mx', 'motion@example.com')).toMatch(/^550 5\.1\.1/);
});

test('routes test follows aliases, and refuses as the listener would', async () => {
  const gateway = await office('embedded');
  await alias(gateway, SALES, ANN, 'kim@example.net');
  const { body } = await gateway.admin('POST', '/routes/test', {
    from: BOB,
    to: [SALES, 'bbo@example.com'],
    listener: 'local',
  });
  expect(body.map(({ copies }) => copies)).toMatchObject([
    [
      { destination: 'mailboxes', to: [ANN] },
      { destination: 'world', to: ['kim@example.net'] },
    ],
    [{ action: 'refuse' }],
  ]);
});

test.each([
  [['--person', 'jo'], 'jo@example.com'],
  [['--email', 'Kim@example.com'], 'kim@example.com'],
  [[], 'admin@example.com'],
])('init server %j gives %s the mail of postmaster and abuse, at the host too', async (flags, name) => {
  const cwd = tempDir();
  expect((await postern(['init', 'server', '--domain', 'example.com', ...flags], { cwd })).stdout).toContain(name);
  const { hostname, listeners, routes } = parse(readFileSync(join(cwd, 'postern.yaml'), 'utf8'));
  const { domains, recipients, existingMailboxes } = listeners.mx;
  const destinations = { mailboxes: { type: 'mailbox' }, world: { type: 'archive' } };
  const config = { hostname, listener: { domains, recipients, existingMailboxes }, destinations, routes };
  const gateway = await rig('embedded', config, { dataDir: join(cwd, '.postern') });
  for (const to of ['postmaster', 'abuse@example.com', 'postmaster@mail.example.com', 'abuse@mail.example.com'])
    await gateway.send({ to });
  await gateway.outcomes({ recipient: name, status: 'delivered' }, 4);
});

test('a mail catcher files mail for an address that Punycode makes longer than 254 characters', async () => {
  const gateway = await rig('embedded', { to: { type: 'mailbox' } });
  const to = `x@${'ü.'.repeat(32)}test`;
  for (const _ of [1, 2]) await gateway.json('send', '--to', to);
  await gateway.outcomes({ status: 'delivered' }, 2);
});

test("one listener's recipients open no domain of another's", async () => {
  const gateway = await office('embedded');
  const catcher = { port: 0, domains: 'qa.test', recipients: '*' };
  await gateway.restart({ ...gateway.config, listeners: { ...gateway.config.listeners, catcher } });
  expect(await gateway.rcpt('local', 'bbo@example.com')).toMatch(/^550 5\.1\.1/);
});

test.each([
  [[{ deliver: 'mailboxes' }], true],
  [[{ match: { listener: 'mx' }, deliver: 'mailboxes' }, WORLD], true],
  [[OURS, WORLD], false],
])('under the routes %j, an outside target is filed here and warned of: %s', async (routes, isFiled) => {
  const gateway = await office('embedded', { routes });
  const { stdout } = await gateway.cli('aliases', 'add', SALES, ANN, 'kim@example.net');
  expect(stdout.match(/Warning: .*/g) ?? []).toEqual(isFiled ? [expect.stringContaining('kim@example.net')] : []);
});
