import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { stringify } from 'yaml';
import { tempDir, until } from './basics.js';

export const ROOT = join(import.meta.dirname, '../..');
export const CLI = join(ROOT, 'dist/bin/postern.js');

function launch(command, args, { input, env, ...options } = {}) {
  const child = spawn(command, args, { ...options, env: { ...process.env, ...env } });
  const self = { child, stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr']) {
    child[name].setEncoding('utf8').on('data', (text) => {
      self[name] += text;
    });
  }
  child.stdin.on('error', () => {}).end(input);
  self.exited = once(child, 'close').then(([code]) => ({ code, stdout: self.stdout, stderr: self.stderr }));
  return self;
}

/** Gives `{ code, stdout, stderr }`. */
export const run = (command, args, options) => launch(command, args, options).exited;

export async function succeed(command, args, options) {
  const { code, stdout, stderr } = await run(command, args, options);
  expect(code, `${command} ${args.join(' ')}\n${stdout}${stderr}`).toBe(0);
  return stdout;
}

export const postern = (args, options) => run(process.execPath, [CLI, ...args], options);

/** A folder with this `postern.yaml`. */
export function site(config) {
  const cwd = tempDir();
  writeFileSync(join(cwd, 'postern.yaml'), typeof config === 'string' ? config : stringify(config));
  return cwd;
}

/** A process that logs JSON, once it has logged `started`. */
export async function startProcess(args, { wait = 20_000, ...options }) {
  const self = launch(process.execPath, args, options);
  onTestFinished(async () => {
    self.child.kill('SIGKILL');
    await self.exited;
  });
  self.logged = (message) =>
    self.stdout
      .split('\n')
      .slice(0, -1)
      .filter((line) => line.startsWith('{'))
      .map((line) => JSON.parse(line))
      .filter((line) => line.message === message);
  await until(
    () => expect(self.stdout.includes('started') || self.child.exitCode !== null, self.stderr).toBe(true),
    wait,
  );
  expect(self.child.exitCode, self.stderr).toBeNull();
  self.port = self.logged('listening')[0]?.port;
  return self;
}

export const startCli = (cwd, args = [], options = {}) => startProcess([CLI, 'start', ...args], { cwd, ...options });
