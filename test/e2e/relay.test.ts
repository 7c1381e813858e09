import { randomBytes } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { bodyOf, headOf } from '../support/basics.js';
import { greeted } from '../support/client.js';
import { BACKENDS, rig } from '../support/rig.js';
import { strictSes } from '../support/strict-ses.js';
import { upstream } from '../support/upstream.js';

describe.each(BACKENDS)('%s', (kind) => {
  test('a message reaches the upstream, and one event says so', async () => {
    const server = await upstream();
    const gateway = await rig(kind, { to: server.destination });
    const id = await gateway.send({
      data: 'Subject: =?utf-8?q?Gr=C3=BC=C3=9Fe?=\r\nMessage-ID: <m@example.com>\r\n\r\nHi.\r\n',
    });
    await gateway.outcomes();
    await gateway.drained();

    const time = expect.stringMatching(/^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z$/);
    const [event, ...others] = gateway.events();
    expect(others).toEqual([]);
    expect(event).toMatchObject({
      level: 'INFO',
      job_id: id,
      from_email: 'app@example.com',
      recipient: 'user@example.org',
      subject: 'Grüße',
      status: 'delivered',
      smtp_response: '250 2.0.0 Ok: queued as UPSTREAM1',
      dest_ip: '127.0.0.1',
      queued_at: time,
      logged_at: time,
      delay_ms: Date.parse(event.logged_at) - Date.parse(event.queued_at),
      attempt: 0,
      route: 'all',
      destination: 'out',
      dsn: '2.0.0',
      connection_id: gateway.logged('message accepted')[0].connection_id,
      message_id: '<m@example.com>',
      remote_id: 'UPSTREAM1',
    });
    expect(event).not.toHaveProperty('possible_duplicate');
    expect(server.messages).toMatchObject([
      { from: 'app@example.com', to: ['user@example.org'], helo: 'gateway.test' },
    ]);
    expect(headOf(server.messages[0].raw)).toMatch(
      new RegExp(`^Received: from client.test \\(\\[127.0.0.1\\]\\)\r\n\tby gateway.test .* id ${id}`),
    );
  });

  test('each recipient takes the first route that matches, whatever the case', async () => {
    const [server, ses] = [await upstream(), await strictSes()];
    const gateway = await rig(kind, {
      destinations: { smtp: server.destination, ses: ses.destination, kept: { type: 'archive', groupBy: 'hour' } },
      routes: [
        { name: 'staff', match: { from: 'APP@*', to: '*@Staff.example.org' }, deliver: ['smtp', 'kept'] },
        { match: { to: '*.org' }, deliver: 'ses' },
      ],
    });
    const id = await gateway.send({ to: ['a@STAFF.example.org', 'b@example.org'] });
    const events = await gateway.outcomes({ status: 'delivered' }, 3);
    expect(events.map(({ route, destination, recipient }) => `${route} ${destination} ${recipient}`).sort()).toEqual([
      'route 2 ses b@example.org',
      'staff kept a@STAFF.example.org',
      'staff smtp a@STAFF.example.org',
    ]);
    expect([server.messages.length, ses.messages[0].to]).toEqual([1, ['b@example.org']]);
    const [[name, raw]] = Object.entries(await gateway.archived());
    expect(name).toMatch(new RegExp(`^archive/kept/\\d{4}-\\d\\d-\\d\\d/\\d\\d/${id}.eml$`));
    expect(String(raw)).toMatch(/^Return-Path: <app@example.com>\r\n.*Hi\.\r\n$/s);

    const client = await greeted(gateway.port);
    await client.command('MAIL FROM:<app@example.com>');
    expect(await client.command('RCPT TO:<nobody@example.net>')).toMatch(/^550 5\.1\.1 No route/);
  });

  test('250, 550 and 450 to three recipients: only the third is tried again', async () => {
    const replies = { 'gone@example.org': ['550 5.1.1 No such user'], 'busy@example.org': ['450 4.2.1 Later'] };
    const server = await upstream({ onRcpt: (address) => replies[address]?.shift() });
    const gateway = await rig(kind, { to: server.destination });
    await gateway.send({ to: ['ok@example.org', 'gone@example.org', 'busy@example.org'] });
    await gateway.outcomes({ status: 'delivered' }, 2);
    expect(gateway.events({ from_email: 'app@example.com' })).toMatchObject([
      { recipient: 'ok@example.org', status: 'delivered', attempt: 0 },
      {
        recipient: 'gone@example.org',
        status: 'bounced',
        attempt: 0,
        dsn: '5.1.1',
        smtp_response: '550 5.1.1 No such user',
      },
      { recipient: 'busy@example.org', status: 'deferred', attempt: 1, dsn: '4.2.1' },
      { recipient: 'busy@example.org', status: 'delivered', attempt: 1 },
    ]);
    expect(server.rcpts.filter((address) => address.endsWith('.org')).slice(3)).toEqual(['busy@example.org']);
  });

  test('a large message keeps its bytes', async () => {
    const server = await upstream();
    const gateway = await rig(kind, { to: server.destination });
    const body = `${randomBytes(3_000_000).toString('base64').replace(/.{76}/g, '$&\r\n')}\r\n`;
    await gateway.send({ data: `Subject: big\r\n\r\n${body}` });
    await gateway.outcomes({ status: 'delivered' });
    expect(bodyOf(server.messages[0].raw).equals(Buffer.from(body))).toBe(true);
  });

  test('a plan too large for one item still reaches everyone', async () => {
    const gateway = await rig(kind);
    await gateway.send({ to: Array.from({ length: 260 }, (_, index) => `${'x'.repeat(200)}${index}@example.org`) });
    expect(new Set((await gateway.outcomes({ status: 'delivered' }, 260)).map(({ recipient }) => recipient)).size).toBe(
      260,
    );
  });

  test('a route that points back at the gateway ends', async () => {
    const gateway = await rig(kind);
    const { port } = gateway;
    await gateway.restart({ listener: { port }, limits: { hops: 4 }, to: { type: 'smtp', host: '127.0.0.1', port } });
    await gateway.send({ from: '' });
    expect(await gateway.outcomes({ status: 'bounced' })).toMatchObject([
      { dsn: '5.4.6', from_email: '', subject: 'Hello' },
    ]);
    await gateway.drained();
    expect(gateway.logged('message accepted')).toHaveLength(4);
  });
});
