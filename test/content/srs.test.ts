import { expect, test } from 'vitest';
import { greeted } from '../support/client.js';
import { BACKENDS, rig } from '../support/rig.js';
import { upstream } from '../support/upstream.js';

test.each(BACKENDS)('%s: forwarded mail gets our sender, and its bounce finds the way back', async (kind) => {
  const server = await upstream();
  const config = {
    listener: { domains: 'example.com' },
    to: { ...server.destination, srs: true },
    srs: { domain: 'srs.example.com', key: { env: 'KEY' } },
    routes: [{ match: { to: 'jo@example.com' }, rewrite: { to: 'jo@example.net' }, deliver: 'out' }],
  };
  const gateway = await rig(kind, config, { env: { KEY: 'random' } });
  await gateway.send({ from: 'a=b@example.org', to: 'jo@example.com' });
  await gateway.outcomes({ status: 'delivered' });
  const [{ from }] = server.messages;
  expect(from).toMatch(/^SRS0=\w{12}=\w\w=example.org=a=b@srs.example.com$/);
  await gateway.send({ from: '', to: from.toLowerCase() });
  await gateway.outcomes({ route: 'srs', status: 'delivered' });
  expect(server.messages[1]).toMatchObject({ from: '', to: ['a=b@example.org'] });

  const answerTo = async (sender, recipient) => {
    const client = await greeted(gateway.port);
    await client.command(`MAIL FROM:<${sender}>`);
    return client.command(`RCPT TO:<${recipient}>`);
  };
  expect(await answerTo('', from.replace('a=b', 'other'))).toMatch(/^550/);
  expect(await answerTo('spam@example.net', from)).toMatch(/^550/);
  gateway.skip(23 * 86_400_000);
  expect(await answerTo('', from)).toMatch(/^550/);
});

test('pass-through mail keeps its sender', async () => {
  const server = await upstream({ users: { jo: 'secret' } });
  const config = {
    listener: { auth: 'required', insecureAuth: true, passThrough: { destination: 'out', key: { env: 'KEY' } } },
    to: { ...server.destination, srs: true },
    srs: { domain: 'srs.example.com', key: { env: 'KEY' } },
  };
  const gateway = await rig('embedded', config, { env: { KEY: 'k'.repeat(32) } });
  await gateway.send({ from: 'jo@example.com', login: ['jo', 'secret'] });
  await gateway.outcomes({ status: 'delivered' });
  expect(server.messages).toMatchObject([{ from: 'jo@example.com', user: 'jo' }]);
});
