import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect, test } from 'vitest';
import { tempDir, until } from '../support/basics.js';
import { ROOT, run, startProcess, succeed } from '../support/cli.js';
import { sendMail } from '../support/client.js';
import { completed } from '../support/rig.js';
import { upstream } from '../support/upstream.js';

const LIBRARY = `import { createGateway, type DeliveryEvent, type LogLevel } from 'postern';
const logLevel: LogLevel = 'warn';
const gateway = createGateway({ config: { listeners: {}, destinations: { a: { type: 'archive' } }, routes: [{ deliver: 'a' }] }, logLevel });
gateway.on('delivery', (event: DeliveryEvent) => event.job_id);
// @ts-expect-error
gateway.on('no such event', () => {});
await gateway.start();
await gateway.stop();
`;
const APP = `import { App, Stack } from 'aws-cdk-lib';
import { Postern } from 'postern/cdk';
const app = new App();
new Postern(new Stack(app, 'Theirs'), 'Mail', { config: { listeners: { a: { port: 587, allow: '10.0.0.0/8' } }, destinations: { ses: { type: 'ses' } }, routes: [{ deliver: 'ses' }], aws: { api: true } } });
console.log(JSON.stringify(app.synth().getStackByName('Theirs').template));
`;
const { devDependencies } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
const pinned = (...names) => names.map((name) => `${name}@${devDependencies[name]}`);

const NO_COMPILER = { CC: 'false', CXX: 'false' };

const SOURCES = {
  async tarball() {
    const folder = tempDir();
    await succeed('npm', ['pack', '--pack-destination', folder], { cwd: ROOT });
    return join(folder, readdirSync(folder)[0]);
  },
  /** Of what has been committed. */
  git: async () => `git+${pathToFileURL(ROOT)}`,
};

test.each(Object.keys(SOURCES))('from a %s, in an empty folder', { timeout: 1_200_000 }, async (source) => {
  const cwd = tempDir();
  const inFolder = (command, ...args) => succeed(command, args, { cwd, env: NO_COMPILER });
  writeFileSync(join(cwd, 'package.json'), '{ "type": "module" }');
  const [from, began] = [await SOURCES[source](), Date.now()];
  await inFolder('npm', 'install', from);
  console.log(`Installed from a ${source} in ${Math.round((Date.now() - began) / 1000)} s`);
  expect(existsSync(join(cwd, 'node_modules/aws-cdk-lib'))).toBe(false);

  const server = await upstream();
  writeFileSync(join(cwd, 'postern.json'), JSON.stringify(completed({ to: server.destination, http: { port: 0 } })));
  const gateway = await startProcess([join(cwd, 'node_modules/.bin/postern'), 'start'], { cwd });
  await sendMail(gateway.port);
  await until(() => expect(server.messages).toHaveLength(1));
  const [url] = /http:\S+\//.exec(gateway.stderr);
  const { key } = JSON.parse(
    await inFolder('npx', 'postern', 'keys', 'create', 'ops', '--scope', 'api:read', '--json'),
  );
  expect((await fetch(`${url}app.js`)).status).toBe(200);
  expect((await fetch(`${url}api/v1/status`, { headers: { authorization: `Bearer ${key}` } })).status).toBe(200);
  gateway.child.kill();
  await gateway.exited;

  await inFolder('npm', 'install', ...pinned('typescript', '@types/node', 'aws-cdk-lib', 'constructs'));
  writeFileSync(join(cwd, 'library.ts'), LIBRARY);
  writeFileSync(join(cwd, 'app.ts'), APP);
  await inFolder(
    'npx',
    'tsc',
    '--strict',
    '--module',
    'nodenext',
    '--types',
    'node',
    '--skipLibCheck',
    'library.ts',
    'app.ts',
  );
  expect(await inFolder('node', 'library.js')).toContain('"stopped"');
  expect(await inFolder('node', 'app.js')).toContain('AWS::Lambda::Url');
});

test('npm start in a fresh clone takes mail, with no compiler, tools or warnings', async () => {
  const [cwd, began] = [tempDir(), Date.now()];
  await succeed('git', ['clone', '--quiet', ROOT, cwd]);
  const env = { ...NO_COMPILER, npm_config_cache: tempDir() };
  const { code, stdout, stderr } = await run('npm', ['run', 'prestart'], { cwd, env });
  expect([code, stderr]).toEqual([0, expect.stringMatching(/^Installing .*Building the gateway/s)]);
  expect(stdout + stderr).not.toMatch(/warn/i);
  expect(existsSync(join(cwd, 'node_modules/aws-cdk-lib'))).toBe(false);

  writeFileSync(join(cwd, 'test.json'), JSON.stringify(completed({})));
  await sendMail((await startProcess(['dist/bin/postern.js', 'start', '--config', 'test.json'], { cwd })).port);
  console.log(`Took mail ${Math.round((Date.now() - began) / 1000)} s after the clone, with an empty npm cache`);
});
