import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { healthOf } from '../../lib/destinations/health.js';
import { freePort, until, webhook } from '../support/basics.js';
import { greeted, plain } from '../support/client.js';
import { BACKENDS, rig } from '../support/rig.js';
import { upstream } from '../support/upstream.js';

const people = (count, prefix = 'user') => Array.from({ length: count }, (_, index) => `${prefix}${index}@example.org`);
const reached = ({ messages }) => messages.flatMap(({ to }) => to);
const pool = (members, settings) => ({
  destinations: { ...members, out: { type: 'pool', members: Object.keys(members), ...settings } },
});
const sendMany = async (gateway, count) => {
  const client = await greeted(gateway.port);
  for (const to of people(count)) await client.send({ to });
};

describe.each(BACKENDS)('%s', (kind) => {
  test('a 500-a-day account spills over to a second, with its own From', async () => {
    const [first, second] = [await upstream(), await upstream()];
    const gateway = await rig(
      kind,
      pool({
        first: { ...first.destination, quota: { perDay: 500 } },
        second: { ...second.destination, rewrite: { from: 'two@example.com' } },
      }),
    );
    await Promise.all(Array.from({ length: 14 }, (_, index) => gateway.send({ to: people(37, `m${index}-`) })));
    await gateway.outcomes({ status: 'delivered', pool: 'out', attempt: 0 }, 518);
    expect([reached(first).length, reached(second).length, second.messages[0].from]).toEqual([
      500,
      18,
      'two@example.com',
    ]);
    expect(new Set([...reached(first), ...reached(second)]).size).toBe(518);
  });

  test('concurrent workers keep to a quota, and waiting is no attempt and no busy loop', async () => {
    const server = await upstream();
    const gateway = await rig(
      kind,
      { to: { ...server.destination, quota: { perMinute: 5 } }, retry: { lifespan: '30s' } },
      { concurrency: 4 },
    );
    await sendMany(gateway, 12);
    const waiting = async () => {
      const deliveries = [];
      for await (const { delivery } of gateway.runtime.ledger.inState('queued')) deliveries.push(delivery);
      return deliveries;
    };
    await until(async () =>
      expect((await waiting()).map((delivery) => delivery.waiting)).toEqual(Array(7).fill('turn')),
    );
    expect([server.messages.length, gateway.events({ status: 'deferred' })]).toEqual([5, []]);
    expect(Math.min(...(await waiting()).map(({ at }) => at))).toBeGreaterThan(Date.now() + 30_000);
  });

  test('a message with more recipients than the quota goes out in turns', async () => {
    const server = await upstream();
    const gateway = await rig(kind, { to: { ...server.destination, quota: { perSecond: 2 } } });
    await gateway.send({ to: people(5) });
    await gateway.outcomes({ status: 'delivered', attempt: 0 }, 5);
    expect(server.messages.map(({ to }) => to.length)).toEqual([2, 2, 1]);
  });

  test('one connection means one, through a pool too', async () => {
    const server = await upstream();
    const only = { ...server.destination, connections: 1 };
    const routes = [{ match: { to: { regex: '[02468]@' } }, deliver: 'only' }, { deliver: 'out' }];
    const gateway = await rig(kind, { ...pool({ only }), routes }, { concurrency: 3 });
    await sendMany(gateway, 8);
    await gateway.outcomes({ status: 'delivered' }, 8);
    expect(server.mostOpen).toBe(1);
  });

  test('a pool passes over what is down or paused, and never after a refusal or a doubt', async () => {
    const [first, last] = [
      await upstream({ onRcpt: (address) => address.startsWith('gone') && '550 5.1.1 No' }),
      await upstream(),
    ];
    const down = { ...first.destination, port: await freePort() };
    const gateway = await rig(kind, {
      ...pool({
        down,
        paused: { ...last.destination, paused: true },
        first: first.destination,
        last: last.destination,
      }),
      retry: { delays: '1h' },
    });
    await gateway.send({ to: ['ok@example.org', 'gone@example.org'] });
    expect(await gateway.outcomes({}, 2)).toMatchObject([
      { status: 'delivered', destination: 'first', attempt: 0 },
      { status: 'bounced', destination: 'first' },
    ]);
    first.onMessage = () => first.dropConnections();
    expect(await gateway.outcomes({ job_id: await gateway.send() })).toMatchObject([
      { status: 'deferred', destination: 'first' },
    ]);
    expect(last.connections).toBe(0);
  });

  test('a hung destination slows no other', async () => {
    const [hung, well] = [await upstream({ onMail: () => new Promise(() => {}) }), await upstream()];
    const gateway = await rig(kind, {
      destinations: { hung: hung.destination, well: well.destination },
      routes: [{ deliver: ['hung', 'well'] }],
    });
    await sendMany(gateway, 15);
    await gateway.outcomes({ status: 'delivered', destination: 'well' }, 15);
    expect(gateway.events({ destination: 'hung' })).toEqual([]);
    hung.close();
  });

  test('a destination that keeps failing is only probed, and resumes by itself', async () => {
    const server = await upstream({ onMail: () => '421 Going down' });
    const gateway = await rig(kind, { to: server.destination, retry: { delays: '1s' } });
    await sendMany(gateway, 20);
    await gateway.seen('destination suspended');
    await gateway.outcomes({ attempt: 1 }, 20);
    const before = server.connections;
    await gateway.outcomes({ attempt: 3 }, 20);
    expect(server.connections - before).toBeLessThan(20);
    server.onMail = undefined;
    await gateway.outcomes({ status: 'delivered' }, 20);
    await gateway.seen('destination recovered');
  });

  test('a pause holds mail past its lifespan', async () => {
    const refusals = ['451 Once'];
    const server = await upstream({ onMail: () => refusals.shift() });
    const gateway = await rig(kind, { to: { ...server.destination, paused: true } });
    await gateway.send();
    await gateway.seen('held');
    gateway.skip(40 * 86_400_000);
    await healthOf(gateway.runtime).setPaused('out', true);
    await gateway.restart({ to: server.destination });
    await gateway.sweep();
    expect(server.connections).toBe(0);
    await healthOf(gateway.runtime).setPaused('out', false);
    await gateway.tick();
    await gateway.outcomes({ status: 'delivered', attempt: 1 });
  });

  test('a resume that fails half way is taken up again by the next check', async () => {
    const gateway = await rig(kind, { to: (await upstream()).destination });
    await healthOf(gateway.runtime).setPaused('out', true);
    gateway.skip(5000);
    await gateway.send();
    await gateway.seen('held');
    const send = vi.spyOn(gateway.classes.queue.prototype, 'send').mockRejectedValueOnce(new Error('no queue'));
    onTestFinished(() => send.mockRestore());
    await healthOf(gateway.runtime).setPaused('out', false);
    await gateway.tick().catch(() => undefined);
    await gateway.tick();
    await gateway.outcomes({ status: 'delivered' });
  });

  test('an expired OAuth2 grant defers; a rotated refresh token is kept', async () => {
    const server = await upstream({ users: {} });
    let [valid, issued] = [undefined, 0];
    const provider = await webhook(({ body }) => {
      if (new URLSearchParams(String(body)).get('refresh_token') !== valid)
        return { status: 400, body: { error: 'invalid_grant' } };
      valid = `refresh-${++issued}`;
      server.users['app@example.com'] = `access-${issued}`;
      return { body: { access_token: `access-${issued}`, refresh_token: valid, expires_in: 3600 } };
    });
    const auth = {
      user: 'app@example.com',
      oauth2: { tokenUrl: provider.url, clientId: 'id', refreshToken: { env: 'REFRESH' } },
    };
    const gateway = await rig(
      kind,
      { to: { ...server.destination, auth }, log: { level: 'protocol' } },
      { env: { REFRESH: 'refresh-0' } },
    );
    await gateway.send();
    expect((await gateway.outcomes())[0]).toMatchObject({
      status: 'deferred',
      smtp_response: expect.stringContaining('invalid_grant'),
    });
    valid = 'refresh-0';
    await gateway.outcomes({ status: 'delivered' });
    await gateway.restart();
    await gateway.outcomes({ job_id: await gateway.send(), status: 'delivered' });
    expect(issued).toBe(1);

    server.users['app@example.com'] = 'revoked';
    await gateway.restart();
    await gateway.outcomes({ job_id: await gateway.send(), status: 'delivered', attempt: 0 });
    expect([issued, server.logins.at(-1).method]).toEqual([2, 'XOAUTH2']);
    expect(gateway.lines.join('') + JSON.stringify(gateway.logs)).not.toMatch(/access-\d|refresh-\d|dXNlcj1/);
  });

  test('pass-through delivers as the client, by that destination alone, and then forgets its password', async () => {
    const refusals = ['451 Once'];
    const [account, other] = [
      await upstream({ users: { jo: 'jos-password' }, onMail: () => refusals.shift() }),
      await upstream(),
    ];
    const listener = {
      auth: 'required',
      insecureAuth: true,
      passThrough: { destination: 'account', key: { env: 'KEY' } },
    };
    const config = {
      listener,
      destinations: { account: account.destination, out: other.destination },
      retry: { delays: '1s' },
    };
    const gateway = await rig(kind, config, { env: { KEY: 'k'.repeat(32) } });
    expect(await (await greeted(gateway.port)).command(plain('jo', 'wrong'))).toMatch(/^535/);
    const id = await gateway.send({ login: ['jo', 'jos-password'] });
    const kept = () =>
      gateway.backend.table.get({ partition: `login#${Number.parseInt(id.at(-1), 32) % 16}`, sort: id });
    expect(JSON.stringify(await kept())).toMatch(/^(?!.*jos-password).*nonce/);
    await gateway.outcomes({ status: 'delivered', destination: 'account' });
    expect([account.messages[0].user, other.connections]).toEqual(['jo', 0]);
    await until(async () => expect(await kept()).toBeUndefined());
  });
});

test('client credentials are asked for with their scope', async () => {
  const server = await upstream({ users: { app: 'token' } });
  const provider = await webhook(() => ({ body: { access_token: 'token' } }));
  const oauth2 = { provider: 'microsoft', tokenUrl: provider.url, clientId: 'id', clientSecret: { env: 'SECRET' } };
  const gateway = await rig(
    'embedded',
    { to: { ...server.destination, auth: { user: 'app', oauth2 } } },
    { env: { SECRET: 's&s' } },
  );
  await gateway.outcomes({ job_id: await gateway.send(), status: 'delivered' });
  expect(Object.fromEntries(new URLSearchParams(String(provider.requests[0].body)))).toEqual({
    grant_type: 'client_credentials',
    client_id: 'id',
    client_secret: 's&s',
    scope: 'https://outlook.office365.com/.default',
  });
});

test('a weighted pool shares the mail', async () => {
  const gateway = await rig(
    'embedded',
    pool({ big: { type: 'archive' }, small: { type: 'archive' } }, { strategy: 'weighted', weights: { big: 3 } }),
  );
  await sendMany(gateway, 300);
  await gateway.outcomes({}, 300);
  // Six standard deviations.
  expect(Math.abs(gateway.events({ destination: 'big' }).length - 225)).toBeLessThan(45);
});

test.each(
  ['no', 'users', 'pass-through'].flatMap((check) =>
    [false, true].flatMap((own) => [false, true].map((offered) => ({ check, own, offered }))),
  ),
)('client checked: $check; own credentials: $own; upstream offers AUTH: $offered', async ({ check, own, offered }) => {
  const server = await upstream({ users: offered ? { jo: 'secret', relay: 'secret' } : undefined, authOptional: true });
  const password = { env: 'PASSWORD' };
  const passThrough = check === 'pass-through' ? { destination: 'out', key: { env: 'KEY' } } : undefined;
  const config = {
    listener: check === 'no' ? {} : { auth: 'required', insecureAuth: true, passThrough },
    users: check === 'users' ? { jo: { password } } : {},
    to: { ...server.destination, auth: own ? { user: 'relay', password } : undefined },
  };
  const gateway = await rig('embedded', config, { env: { PASSWORD: 'secret', KEY: 'k'.repeat(32) } });
  await gateway.outcomes({
    job_id: await gateway.send({ login: check !== 'no' && ['jo', 'secret'] }),
    status: 'delivered',
  });
  expect(server.messages[0].user || false).toBe(offered && (passThrough ? 'jo' : own && 'relay'));
});
