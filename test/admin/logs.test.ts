import { spawn } from 'node:child_process';
import { expect, onTestFinished, test, vi } from 'vitest';
import { LogGroupReader } from '../../lib/admin/cloudwatch-logs.js';
import { answer } from '../../lib/admin/logs.js';
import { journalReader } from '../../lib/telemetry/journal.js';
import { SAVED_QUERIES } from '../../lib/telemetry/queries.js';
import { freePort, tempDir, until, webhook } from '../support/basics.js';
import { CLI } from '../support/cli.js';
import { greeted } from '../support/client.js';
import { rig } from '../support/rig.js';
import { upstream } from '../support/upstream.js';

test('every saved query finds its lines, and names only fields that are logged', async () => {
  const replies = { 'later@example.org': '450 4.2.0 Busy', 'gone@example.org': '550 5.1.1 Unknown' };
  const server = await upstream({ onRcpt: (address) => replies[address] });
  const down = { ...server.destination, port: await freePort() };
  const routes = [{ match: { to: 'down@*' }, deliver: 'down' }, { deliver: 'out' }];
  const gateway = await rig('embedded', {
    destinations: { out: server.destination, down },
    routes,
    retry: { delays: '1h' },
  });
  const id = await gateway.send({ to: ['ok@example.org', 'down@example.org', ...Object.keys(replies)] });
  await (await greeted(gateway.port)).command('DATA');
  await gateway.outcomes({}, 4);
  await gateway.stop();
  const values = { job_id: id, recipient: 'OK@example.org', from_email: 'app@example.com' };
  const results = {};
  for (const [name, query] of Object.entries(SAVED_QUERIES)) {
    results[name] = await answer(journalReader(gateway.dataDir)(), {
      query,
      value: values[query.wanted],
      since: 0,
      limit: 100,
    });
    for (const column of Object.keys(results[name][0]))
      expect(
        results[name].some((row) => row[column] !== undefined),
        `${name}.${column}`,
      ).toBe(true);
  }
  expect(results.recipient).toMatchObject([{ job_id: id, status: 'delivered' }]);
  expect(results.bounces).toEqual([{ dsn: '5.1.1', smtp_response: '550 5.1.1 Unknown', bounces: 1 }]);
  expect(results.volume[0]).toMatchObject({ status: 'deferred', recipients: 2 });
  expect(results.delays).toMatchObject([
    { destination: 'out', p50: gateway.events({ status: 'delivered' })[0].delay_ms },
  ]);
  expect(await gateway.json('logs', 'story', id)).toEqual(JSON.parse(JSON.stringify(results.story)));
});

test('logs --follow prints lines as they come', async () => {
  const gateway = await rig('embedded');
  const follower = spawn(process.execPath, [CLI, 'logs', '--follow', '--data-dir', gateway.dataDir], {
    cwd: tempDir(),
  });
  onTestFinished(() => void follower.kill());
  let printed = '';
  follower.stdout.on('data', (chunk) => {
    printed += chunk;
  });
  for (const count of [1, 2]) {
    const id = await gateway.send();
    await until(() => expect(printed).toContain(`[${id}] [deliver] email delivery`));
    expect(printed.trim().split('\n')).toHaveLength(count);
  }
});

test('on AWS it asks Logs Insights, and waits for the answer', async () => {
  const cells = Object.entries({ dsn: '5.1.1', smtp_response: 'Unknown', bounces: '7' }).map(([field, value]) => ({
    field,
    value,
  }));
  const answers = [{ queryId: 'q' }, { status: 'Running' }, { status: 'Complete', results: [cells] }];
  const insights = await webhook(() => ({ body: answers.shift() }));
  vi.stubEnv('AWS_ENDPOINT_URL_CLOUDWATCH_LOGS', insights.url);
  onTestFinished(() => void vi.unstubAllEnvs());
  const rows = await new LogGroupReader('group', 0).askInsights({
    query: SAVED_QUERIES.bounces,
    value: '',
    since: 5000,
    limit: 10,
  });
  expect(rows).toEqual([{ dsn: '5.1.1', smtp_response: 'Unknown', bounces: 7 }]);
  expect(JSON.parse(insights.requests[0].body)).toMatchObject({
    startTime: 5,
    queryString: 'filter status = "bounced"\n| stats count(*) as bounces by dsn, smtp_response\n| sort bounces desc',
  });
});
