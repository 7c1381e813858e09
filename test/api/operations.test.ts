import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { apiWithKey } from '../support/api.js';
import { headOf, until, webhook } from '../support/basics.js';
import { BACKENDS, rig } from '../support/rig.js';
import { upstream } from '../support/upstream.js';

describe.each(BACKENDS)('%s', (kind) => {
  test('send, search, timeline, raw, retry, cancel, pause, route test and suppressions', async () => {
    const server = await upstream({ onRcpt: () => '450 4.2.0 Busy' });
    const config = {
      to: server.destination,
      retry: { delays: '1h' },
      http: { port: 0 },
      suppression: true,
      policies: { recipient: { 'banned@*': 'refuse' } },
      limits: { messageSize: '10KB' },
    };
    const gateway = await rig(kind, config);
    const api = await apiWithKey(gateway);
    const draft = { from: 'app@example.com', to: ['a@example.org'], subject: 'Café\r\nBcc: x@example.net', text: 'Hi' };
    const [first, second] = [
      (await api('POST', '/messages', draft)).body.id,
      (await api('POST', '/messages', draft)).body.id,
    ];
    expect(await api('POST', '/messages', { ...draft, to: ['banned@example.org'] })).toMatchObject({
      status: 422,
      body: { detail: expect.stringContaining('550 5.7.1') },
    });
    expect((await api('POST', '/messages', { ...draft, text: 'x'.repeat(11_000) })).status).toBe(413);
    expect((await api('POST', '/messages', { ...draft, text: 'x'.repeat(400_000) })).status).toBe(413);
    await until(async () => expect((await api('GET', '/messages?state=deferred')).body.items).toHaveLength(2));
    expect((await api('GET', '/messages?limit=1')).body).toMatchObject({ items: [{ id: second }], next: second });
    expect((await api('GET', '/status')).body.destinations).toMatchObject([{ health: 'retrying', backlog: 2 }]);

    server.onRcpt = undefined;
    expect((await api('POST', `/messages/${first}/retry`)).body).toMatchObject({ messages: 1 });
    expect((await api('POST', '/messages/cancel', { ids: [second] })).body).toMatchObject({ messages: 1 });
    await until(async () =>
      expect((await api('GET', `/messages/${first}`)).body.timeline.at(-1).event).toBe('delivered'),
    );
    await gateway.outcomes({ job_id: second, smtp_response: 'cancelled by admin' });
    expect((await api('GET', `/messages/${first}/raw`)).body).toBe(server.messages[0].text);
    expect(headOf(server.messages[0].raw)).not.toMatch(/^Bcc/m);
    expect((await api('POST', `/messages/${first}/release`)).status).toBe(409);
    expect(gateway.logged('api change', { by: 'admin', path: `/api/v1/messages/${first}/retry` })).toHaveLength(1);

    expect((await api('POST', '/destinations/out/pause')).status).toBe(204);
    expect((await api('GET', '/destinations')).body).toMatchObject([{ health: 'paused' }]);
    expect((await api('POST', '/destinations/out/resume')).status).toBe(204);
    expect((await api('POST', '/routes/test', { from: '', to: ['a@example.org'] })).body).toMatchObject([
      { copies: [{ destination: 'out' }] },
    ]);
    expect((await api('POST', '/suppressions', { address: 'Gone@example.org' })).status).toBe(201);
    expect((await api('GET', '/suppressions')).body.items).toMatchObject([
      { address: 'gone@example.org', reason: 'added by admin' },
    ]);
    expect((await api('DELETE', '/suppressions/gone@example.org')).status).toBe(204);

    for (const [status, ...request] of [
      [404, 'GET', '/messages/nonsense'],
      [404, 'POST', '/destinations/ot/pause'],
      [400, 'GET', '/messages?stat=dead'],
      [400, 'POST', '/messages/cancel', {}],
      [400, 'POST', '/messages/cancel', { filter: { destination: '' } }],
      [400, 'POST', '/messages'],
    ]) {
      const { headers, body } = await api(...request);
      expect([headers.get('content-type'), body], request.join(' ')).toMatchObject([
        'application/problem+json',
        { status, detail: expect.any(String) },
      ]);
    }
  });

  test('dead letters are listed and redriven', async () => {
    const server = await upstream({ onRcpt: () => '450 4.2.0 Busy' });
    const gateway = await rig(kind, { to: server.destination, retry: { lifespan: '1ms' }, http: { port: 0 } });
    const api = await apiWithKey(gateway);
    const id = await gateway.send({ to: ['a@example.org', 'b@example.org'] });
    await until(async () =>
      expect((await api('GET', '/dead-letters?to=b@example.org')).body.items).toMatchObject([{ id }]),
    );
    server.onRcpt = undefined;
    expect((await api('POST', '/dead-letters/redrive', { filter: {} })).body).toMatchObject({ messages: 1 });
    await gateway.outcomes({ status: 'delivered' }, 2);
    expect((await api('GET', '/status')).body.dead).toBe(0);
  });
});

test('standalone keeps statistics through a restart', async () => {
  const gateway = await rig('embedded', { http: { port: 0 } });
  const api = await apiWithKey(gateway);
  for (const count of [1, 2]) {
    await gateway.send();
    await gateway.outcomes({}, count);
    if (count === 1) await gateway.restart();
  }
  const { points } = (await api('GET', '/stats?span=hour')).body;
  expect([points.length, points.reduce((sum, { accepted, delivered }) => sum + accepted + delivered, 0)]).toEqual([
    12, 4,
  ]);
});

test('on AWS, statistics come from CloudWatch', async () => {
  const Timestamps = [Math.floor(Date.now() / 1000) - 600];
  const MetricDataResults = Object.entries({ Delivered: 4, Delay: 1000 }).map(([Label, value]) => ({
    Label,
    Timestamps,
    Values: [value],
  }));
  const cloudWatch = await webhook(() => ({ body: { MetricDataResults } }));
  vi.stubEnv('AWS_ENDPOINT_URL_CLOUDWATCH', cloudWatch.url);
  onTestFinished(() => void vi.unstubAllEnvs());
  const api = await apiWithKey(await rig('aws'));
  expect((await api('GET', '/stats')).body.points).toContainEqual(
    expect.objectContaining({ delivered: 4, delayMs: 250 }),
  );
});
