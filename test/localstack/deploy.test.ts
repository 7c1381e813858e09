// Runs against the emulator that POSTERN_EMULATOR names: `ministack` (the default) or `localstack`.

import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { CloudWatchLogsClient, FilterLogEventsCommand } from '@aws-sdk/client-cloudwatch-logs';
import { expect, onTestFinished, test } from 'vitest';
import { stringify } from 'yaml';
import { openAws } from '../../lib/backend/aws/index.js';
import { stackEnvironment } from '../../lib/runtime/find-stack.js';
import { deployedApi } from '../support/api.js';
import { freePort, tempDir, until } from '../support/basics.js';
import { CLI, ROOT, startProcess, succeed } from '../support/cli.js';
import { sendMail } from '../support/client.js';
import { startEmulator } from '../support/stack-emulator.js';
import { upstream } from '../support/upstream.js';

const MAIN = join(ROOT, 'dist/localstack/main.js');

test('deploy, relay, dead-letter, and deploy again with other rules', async () => {
  const emulator = await startEmulator();
  const sink = await upstream();
  const [port, file] = [await freePort(), join(tempDir(), 'postern.yaml')];
  const config = {
    listeners: { main: { port, allow: '127.0.0.0/8' } },
    destinations: { ses: { type: 'ses' }, sink: sink.destination },
    routes: [
      { name: 'partners', match: { to: '*@partner.example' }, deliver: 'sink' },
      { name: 'rest', deliver: 'ses' },
    ],
    http: { port: await freePort() },
    aws: { api: emulator.runsFunctions },
    bounces: { enabled: false },
    retry: { delays: '1s', lifespan: '2s' },
  };
  writeFileSync(file, stringify(config));
  const args = [MAIN, '--config', file, '--endpoint', emulator.endpoint];
  if (!emulator.runsFunctions) args.push('--functions-on-host');
  const running = await startProcess(args, { cwd: ROOT, wait: 200_000 });
  onTestFinished(async () => {
    running.child.kill('SIGTERM');
    await running.exited;
  });
  const env = await stackEnvironment('Postern');
  const events = async (id) => {
    if (!emulator.runsFunctions) return running.logged('email delivery').filter(({ job_id }) => job_id === id);
    const { events } = await new CloudWatchLogsClient().send(
      new FilterLogEventsCommand({ logGroupName: env.POSTERN_LOG_GROUP }),
    );
    return events
      .flatMap(({ message }) => message.split('\n'))
      .filter((line) => line.includes(id) && line.includes('"email delivery"'))
      .map((line) => JSON.parse(line));
  };

  const id = await sendMail(port, {
    to: ['a@partner.example', 'b@example.org'],
    data: 'Subject: Through the stack\r\n\r\nHi.\r\n',
  });
  await until(
    async () =>
      expect((await events(id)).map(({ status, destination }) => `${status} ${destination}`).sort()).toEqual([
        'delivered ses',
        'delivered sink',
      ]),
    60_000,
  );
  expect(sink.messages).toMatchObject([{ to: ['a@partner.example'] }]);
  expect(await (await fetch(/curl -s (http\S+)/.exec(running.stderr)[1])).text()).toContain('Through the stack');

  const cli = async (...command) =>
    JSON.parse(await succeed(process.execPath, [CLI, ...command, '--stack', 'Postern', '--json']));
  expect(await cli('messages', 'list', '--to', 'a@partner.example')).toMatchObject({ items: [{ id }] });
  if (emulator.runsFunctions)
    expect(await cli('logs', 'recipient', 'A@partner.example')).toMatchObject([{ job_id: id, status: 'delivered' }]);
  expect(await cli('doctor')).toContainEqual(
    expect.objectContaining({ about: 'destination ses', detail: 'verified: example.com' }),
  );

  if (emulator.runsFunctions) {
    const { key } = await cli('keys', 'create', 'smoke', '--scope', 'api:read');
    const request = await deployedApi(emulator.endpoint);
    expect((await request('/api/v1/status')).status).toBe(401);
    expect(
      await (await request(`/api/v1/messages/${id}`, { headers: { authorization: `Bearer ${key}` } })).json(),
    ).toMatchObject({ subject: 'Through the stack' });
    expect(await (await request('/')).text()).toContain('<title>Postern</title>');
  }

  sink.onMail = () => '535 5.7.8 Wrong password';
  const stuck = await sendMail(port, { to: 'stuck@partner.example' });
  await until(async () => expect(await cli('dead-letters', 'list')).toMatchObject({ items: [{ id: stuck }] }), 60_000);
  sink.onMail = undefined;
  expect(await cli('dead-letters', 'redrive', '--destination', 'sink', '--yes')).toMatchObject({ messages: 1 });
  await until(() =>
    expect(sink.messages.map(({ to }) => to[0])).toEqual(['a@partner.example', 'stuck@partner.example']),
  );
  expect(await cli('status')).toMatchObject({ dead: 0 });

  const { queue } = openAws(
    { bucket: env.POSTERN_BUCKET, table: env.POSTERN_TABLE, queuePrefix: env.POSTERN_QUEUE_PREFIX },
    process.env,
    Date.now,
  );
  await queue.send('route', ['poison']);
  await until(async () => expect((await queue.depth('dead-route')).jobs).toBe(1));

  writeFileSync(file, stringify({ ...config, routes: [{ name: 'changed', deliver: 'sink' }] }));
  await succeed(process.execPath, [...args, '--deploy-only'], { cwd: ROOT });
  await until(async () => {
    const later = await sendMail(port);
    const [event] = await until(async () => {
      expect(await events(later)).toHaveLength(1);
      return events(later);
    });
    expect(event).toMatchObject({ route: 'changed', destination: 'sink', status: 'delivered' });
  }, 60_000);
});
