import { writeFileSync } from 'node:fs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { stringify } from 'yaml';
import { createGateway } from '../../standalone/index.js';
import { attachment, bodyOf, freePort, headOf, multipart, tempFile, until } from '../support/basics.js';
import { greeted, sendMail } from '../support/client.js';
import { BACKENDS, completed, rig } from '../support/rig.js';
import { upstream } from '../support/upstream.js';

const SCAN = multipart(['', 'See the scan.'], attachment('Scan 1.PDF', Buffer.alloc(3000), 'application/pdf')).replace(
  'Subject: Parts',
  'Subject: =?utf-8?q?Gr=C3=BC=C3=9Fe_42?=\r\nX-Tag: one\r\nX-Tag: two',
);

test('each condition holds when it should, and only then', async () => {
  const conditions = [
    [{ from: 'APP@*' }, { from: '<>' }],
    [{ to: { regex: '^user@.*\\.org$' } }, { to: ['a@example.org', 'b@example.org'] }],
    [{ fromDomain: 'Example.com' }, { fromDomain: '*.example.com' }],
    [{ toDomain: ['example.net', 'example.org'] }, { toDomain: 'example.com' }],
    [{ not: { user: '*' } }, { user: '*' }],
    [{ listener: 'main' }, { listener: 'api' }],
    [{ client: '127.0.0.0/8' }, { client: '10.0.0.0/8' }],
    [{ subject: { regex: 'grüße \\d+' } }, { subject: 'Grüße' }],
    [{ headers: { 'x-TAG': 'two' } }, { headers: { constructor: '*' } }],
    [{ size: { min: '3KB' } }, { size: { max: '3KB' } }],
    [{ hasAttachments: true }, { hasAttachments: false }],
    [
      { attachment: { name: '*.pdf', type: 'application/*', size: { max: 3000 } } },
      { attachment: { name: '*.pdf', size: { min: 3001 } } },
    ],
    [{ attributes: { team: 'red' } }, { attributes: { toString: '*' } }],
    [
      { any: [{ to: 'x' }, { all: [{ from: '*' }, { subject: '*42' }] }] },
      { all: [{ to: '*' }, { not: { subject: '*42' } }] },
    ],
  ];
  const routes = conditions.flatMap((pair, index) =>
    pair
      .map((match, side) => ({ name: `${side ? 'no' : 'yes'} ${index}`, match, deliver: `d${index}`, continue: true }))
      .reverse(),
  );
  const destinations = Object.fromEntries(conditions.map((_, index) => [`d${index}`, { type: 'archive' }]));
  const hooks = { mail: () => ({ attributes: { team: 'red' } }) };
  const gateway = await rig('embedded', { routes, destinations }, { surroundings: { hooks } });
  // The second has too large a header to travel in the job.
  for (const data of [SCAN, `${'X-Padding: 0123456789\r\n'.repeat(2000)}${SCAN}`]) {
    const job_id = await gateway.send({ data });
    await gateway.drained();
    expect(
      gateway
        .events({ job_id })
        .map(({ route }) => route)
        .sort(),
    ).toEqual(conditions.map((_, index) => `yes ${index}`).sort());
  }
});

test('a regular expression that would backtrack for ever ends', async () => {
  const gateway = await rig('embedded', {
    routes: [
      { match: { subject: { regex: '^(a+)+$' } }, drop: true },
      { name: 'rest', deliver: 'out' },
    ],
  });
  await gateway.send({ data: `Subject: ${'a'.repeat(50_000)}!\r\n\r\n` });
  await gateway.outcomes({ route: 'rest' });
});

describe.each(BACKENDS)('%s', (kind) => {
  test('drop, hold, bounce and the route hook each have their outcome', async () => {
    const hooks = tempFile(
      'hooks.js',
      'export const route = ({ recipient, headers }) => (recipient.startsWith("hook") ? { drop: headers.subject[0] } : undefined);',
    );
    const routes = ['drop', 'hold', 'bounce'].map((action) => ({
      match: { to: `${action}@*` },
      [action]: `said ${action}`,
    }));
    const gateway = await rig(kind, { hooks, routes, policies: { recipient: { 'policy@*': 'hold' } } });
    await gateway.send({
      to: ['drop', 'hold', 'bounce', 'hook', 'policy', 'none'].map((name) => `${name}@example.org`),
    });
    const events = await gateway.outcomes({}, 3);
    expect(events.map(({ status, smtp_response }) => `${status} ${smtp_response}`).sort()).toEqual([
      'bounced said bounce',
      'dropped Hello',
      'dropped said drop',
    ]);
    expect((await gateway.seen('held', {}, 2)).map(({ recipient }) => recipient).sort()).toEqual([
      'hold@example.org',
      'policy@example.org',
    ]);
    await gateway.seen('dead letter', { recipient: 'none@example.org' });
  });

  test("a rewrite changes its own route's copy, and no other", async () => {
    const server = await upstream();
    const rewrite = {
      from: 'scans@example.com',
      to: 'desk@example.org',
      copy: 'audit@example.org',
      subjectPrefix: '[Büro]',
      headers: { 'X-Old': null, 'X-New': 'yes' },
    };
    const gateway = await rig(kind, {
      to: server.destination,
      routes: [{ name: 'rewritten', rewrite, deliver: 'out', continue: true }, { deliver: 'out' }],
    });
    await gateway.send({
      data: 'DKIM-Signature: h=from; b=x\r\nFrom: "Scan, 2" <scan@printer.local>\r\nX-Old: 1\r\nSubject: Hello\r\n\r\nBody.\r\n',
    });
    await gateway.outcomes({ status: 'delivered' }, 3);
    const [plain, changed] = server.messages.toSorted((a, b) => a.to.length - b.to.length);
    expect(headOf(plain.raw)).toMatch(/DKIM.*X-Old: 1\r\nSubject: Hello/s);
    expect(changed).toMatchObject({ from: 'scans@example.com', to: ['desk@example.org', 'audit@example.org'] });
    expect(headOf(changed.raw).replace(/.*Message-ID.*?\n/s, '')).toBe(
      'From: "Scan, 2" <scans@example.com>\r\nSubject: =?UTF-8?B?W0LDvHJvXQ==?= Hello\r\nReply-To: "Scan, 2" <scan@printer.local>\r\nX-New: yes\r\n',
    );
    expect(String(bodyOf(changed.raw))).toBe('Body.\r\n');
    expect(gateway.events({ recipient: 'desk@example.org' })).toMatchObject([
      { original_recipient: 'user@example.org', from_email: 'app@example.com' },
    ]);
  });
});

test('redirect sends one copy to the staging address, and defaultTo stands in for nobody', async () => {
  const server = await upstream();
  const routes = [
    { match: { from: 'cam@*' }, rewrite: { defaultTo: 'guard@example.org' }, deliver: 'out' },
    { rewrite: { redirect: 'qa@example.org' }, deliver: 'out' },
  ];
  const gateway = await rig('embedded', { to: server.destination, routes });
  await gateway.send({ to: ['a@customer.example', 'b@customer.example'] });
  await gateway.outcomes();
  await gateway.send({ from: 'cam@example.com', to: [] });
  await gateway.outcomes({}, 2);
  expect(server.messages.map(({ to }) => to)).toEqual([['qa@example.org'], ['guard@example.org']]);
  expect(server.messages[0].text).toContain('X-Original-To: a@customer.example, b@customer.example');
  const client = await greeted(gateway.port);
  await client.command('MAIL FROM:<cam@example.com>');
  await client.command('RCPT TO:<bad@@>');
  expect(await client.command('DATA')).toMatch(/^554/);
});

test('a stranger hears of a bounce at RCPT', async () => {
  const gateway = await rig('embedded', { listener: { domains: 'example.org' }, routes: [{ bounce: 'Gone away' }] });
  const client = await greeted(gateway.port);
  await client.command('MAIL FROM:<a@far.example>');
  expect(await client.command('RCPT TO:<b@example.org>')).toBe('550 5.7.1 Gone away');
});

test('a changed file takes effect, and a bad one does not', async () => {
  const logs = [];
  const text = (changes) => stringify(completed(changes));
  const config = tempFile('postern.yaml', text({}));
  const gateway = createGateway({ config, output: { write: (line) => logs.push(JSON.parse(line)) } });
  onTestFinished(() => gateway.stop());
  const { listeners } = await gateway.start();
  const logged = (wanted) => until(() => expect(logs).toContainEqual(expect.objectContaining(wanted)));

  const port = await freePort();
  writeFileSync(config, text({ listener: { port }, routes: [{ name: 'second', deliver: 'out' }] }));
  await logged({ message: 'configuration reloaded' });
  expect(listeners.main.port).toBe(port);
  writeFileSync(config, text({ routes: [{ deliver: 'owt' }] }));
  await logged({ message: 'configuration not reloaded', reason: expect.stringContaining('Did you mean "out"') });
  await logged({ job_id: await sendMail(port), route: 'second', status: 'delivered' });
});
