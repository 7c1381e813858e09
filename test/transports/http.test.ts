import { Webhook } from 'standardwebhooks';
import { describe, expect, test } from 'vitest';
import { attachment, multipart, until, webhook } from '../support/basics.js';
import { BACKENDS, rig } from '../support/rig.js';

const env = {
  SIGNING: `whsec_${Buffer.from('a signing secret of some length').toString('base64')}`,
  TOKEN: 'tok-123456',
};

describe.each(BACKENDS)('%s', (kind) => {
  test('the parsed message is posted, signed, with the same key on a retry', async () => {
    const statuses = [503];
    const api = await webhook(() => ({ status: statuses.shift() }));
    const gateway = await rig(
      kind,
      { to: { ...api.destination, signingSecret: { env: 'SIGNING' }, bearer: { env: 'TOKEN' } } },
      { env },
    );
    const id = await gateway.send({ data: multipart(['', 'Hello'], attachment('a.bin', 'bytes')) });
    await gateway.outcomes({ status: 'delivered', attempt: 1, dest_ip: '127.0.0.1' });
    const [first, { body, headers }] = api.requests;
    expect(new Webhook(env.SIGNING).verify(body, headers)).toMatchObject({
      id,
      from: 'app@example.com',
      to: ['user@example.org'],
      subject: 'Parts',
      text: 'Hello',
      attachments: [{ filename: 'a.bin', size: 5, content: btoa('bytes') }],
    });
    expect(headers).toMatchObject({
      authorization: 'Bearer tok-123456',
      'idempotency-key': first.headers['idempotency-key'],
      'webhook-id': first.headers['webhook-id'],
    });
  });

  test('delivery events are posted, and retried like mail', async () => {
    const statuses = [500];
    const api = await webhook(() => ({ status: statuses.shift() }));
    const gateway = await rig(kind, {
      destinations: { out: { type: 'archive' }, api: api.destination },
      events: { destination: 'api' },
    });
    const job_id = await gateway.send();
    await gateway.seen('event delivery', { status: 'delivered' });
    await gateway.drained();
    expect(api.requests.map(({ body }) => JSON.parse(body))).toMatchObject(
      Array(2).fill({ type: 'email.delivered', data: { job_id, destination: 'out' } }),
    );
    expect(gateway.events()).toHaveLength(1);
  });
});

test('routes share a destination, each with its own request', async () => {
  const api = await webhook();
  const routes = [
    { http: { path: 'cam/$(from){0,[@]}', query: { zone: '$(X-Zone)' }, method: 'GET' } },
    { http: { path: '/say', method: 'PUT', form: { text: '$(body)' } } },
    { http: { body: 'raw' } },
    {},
  ].map((route) => ({ ...route, deliver: 'out', continue: true }));
  const gateway = await rig('embedded', {
    to: { type: 'http', url: `${api.url}/base?k=1`, json: { text: '$(subject)' } },
    routes,
  });
  const data = Buffer.from(
    'Subject: "$(id)"\r\nX-Zone: a&b\r\nContent-Type: text/html; charset=koi8-r\r\n\r\n<h1>\xe4\xc1</h1><script>x</script>\r\n',
    'latin1',
  );
  await gateway.send({ data });
  await gateway.outcomes({ status: 'delivered' }, 4);
  expect(api.requests.map(({ method, url, body }) => `${method} ${url} ${String(body).slice(0, 30)}`).sort()).toEqual([
    'GET /base/cam/app?k=1&zone=a%26b ',
    'POST /base?k=1 Received: from client.test ([1',
    'POST /base?k=1 {"text":"\\"$(id)\\""}',
    `PUT /say?k=1 text=${encodeURIComponent('Да')}`,
  ]);
});

test('each status has its outcome, and no redirect is followed', async () => {
  const api = await webhook(({ url, headers }) => ({
    status: Number(url.slice(1)),
    headers: { location: '/200' },
    body: `you sent ${headers.authorization}`,
  }));
  const gateway = await rig(
    'embedded',
    { to: { type: 'http', url: `${api.url}/$(subject)`, bearer: { env: 'TOKEN' } }, retry: { delays: '1h' } },
    { env },
  );
  const expected = {
    302: 'deferred',
    400: 'bounced',
    401: 'deferred',
    403: 'deferred',
    404: 'deferred',
    408: 'deferred',
    429: 'deferred',
    204: 'delivered',
    500: 'deferred',
  };
  for (const [code, status] of Object.entries(expected)) {
    expect(await gateway.outcomes({ job_id: await gateway.send({ data: `Subject: ${code}\r\n\r\n` }) })).toMatchObject([
      { status },
    ]);
  }
  expect(api.requests).toHaveLength(9);
  expect(gateway.lines.join('')).not.toContain(env.TOKEN);
});

test('Retry-After is honoured, and a time-out leaves the outcome in doubt', async () => {
  const answers = [() => ({ status: 429, headers: { 'retry-after': '600' } }), () => new Promise(() => {})];
  const api = await webhook(() => answers.shift()?.());
  const gateway = await rig('embedded', { to: { ...api.destination, timeout: '500ms' } });
  const id = await gateway.send();
  await until(async () =>
    expect((await gateway.runtime.ledger.get(id))?.delivery.at).toBeGreaterThan(Date.now() + 500_000),
  );
  gateway.skip(600_000);
  await gateway.outcomes({ status: 'delivered', attempt: 2, possible_duplicate: true });
});

test('a large message is posted whole, under a good signature', async () => {
  const api = await webhook();
  const gateway = await rig('embedded', { to: { ...api.destination, signingSecret: { env: 'SIGNING' } } }, { env });
  const [text, file] = ['a "line" \x01\r\n'.repeat(300_000), 'bytes'.repeat(50_000)];
  await gateway.outcomes({ job_id: await gateway.send({ data: multipart(['', text], attachment('a.bin', file)) }) });
  const [{ body, headers }] = api.requests;
  const posted = new Webhook(env.SIGNING).verify(body, headers);
  expect([posted.text === text.replaceAll('\r', ''), posted.attachments[0].content === btoa(file)]).toEqual([
    true,
    true,
  ]);
});
