import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { freePort, until } from '../support/basics.js';
import { postern, site, startCli } from '../support/cli.js';
import { greeted, idIn, sendMail } from '../support/client.js';
import { upstream } from '../support/upstream.js';

const configFor = (out, more) => ({
  listeners: { main: { port: 0 } },
  destinations: { out },
  routes: [{ deliver: 'out' }],
  ...more,
});

test('after kill -9 it resumes at once, and flags the attempt that was cut short', async () => {
  let arrived = 0;
  const server = await upstream({ onMessage: () => ++arrived === 1 && new Promise(() => {}) });
  const cwd = site(configFor({ ...server.destination, connections: 1 }));
  const first = await startCli(cwd);
  const ids = [await sendMail(first.port), await sendMail(first.port)];
  await until(() => expect(arrived).toBe(1));
  first.child.kill('SIGKILL');
  await first.exited;

  const second = await startCli(cwd);
  await until(() => expect(second.logged('email delivery')).toHaveLength(2));
  const flags = Object.fromEntries(
    second.logged('email delivery').map((event) => [event.job_id, event.possible_duplicate]),
  );
  expect(flags).toStrictEqual({ [ids[0]]: true, [ids[1]]: undefined });
});

test('on SIGTERM it finishes the message in hand, and turns the idle away', async () => {
  const port = await freePort();
  const cwd = site(configFor({ type: 'archive', groupBy: 'none' }, { http: { port } }));
  const gateway = await startCli(cwd, ['--data-dir', 'data']);
  const health = async () => (await fetch(`http://127.0.0.1:${port}/healthz`)).status;
  expect(await health()).toBe(200);
  const [idle, busy] = [await greeted(gateway.port), await greeted(gateway.port)];
  await busy.begin();
  gateway.child.kill('SIGTERM');
  expect(await idle.reply()).toMatch(/^421/);
  expect(await health()).toBe(503);
  const id = idIn(await busy.command('Subject: last\r\n\r\nBye\r\n.'));
  expect(await busy.reply()).toMatch(/^421/);
  expect((await gateway.exited).code).toBe(0);

  await startCli(cwd, ['--data-dir', 'data']);
  await until(() => expect(readdirSync(join(cwd, 'data/archive/out'))).toEqual([`${id}.eml`]));
});

test('a second start on the same data folder is refused, and other commands work', async () => {
  const cwd = site(configFor({ type: 'archive' }));
  await startCli(cwd);
  expect(await postern(['start'], { cwd })).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('already using the data folder'),
  });
  expect(await postern(['config', 'check', '--data-dir', '.postern'], { cwd })).toMatchObject({
    code: 0,
    stdout: 'postern.yaml is valid.\n',
  });
});

test('a port in use is named', async () => {
  const { port } = await upstream();
  const cwd = site(configFor({ type: 'archive' }, { listeners: { main: { port } } }));
  expect(await postern(['start'], { cwd })).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/"main" cannot start.*EADDRINUSE/),
  });
});
