import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { openSync, readFileSync, readSync, statSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { pause } from '../../lib/util/async.js';
import { freePort, tempDir, until } from '../support/basics.js';
import { CLI, site, succeed } from '../support/cli.js';

export const median = (values) => values.toSorted((a, b) => a - b)[Math.floor(values.length / 2)];
export const round = (value) => Number(value.toPrecision(3));

export async function timed(work) {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

export async function medianMs(times, work) {
  const results = [];
  for (let done = 0; done < times; done++) results.push(await timed(work));
  return round(median(results));
}

/** Runs a server, with its output in a file, until the benchmark ends. */
export async function serve(port, command, args, options) {
  const log = join(tempDir(), 'log');
  const child = spawn(command, args, { stdio: ['ignore', openSync(log, 'a'), openSync(log, 'a')], ...options });
  const exited = once(child, 'exit');
  const stop = async (signal) => {
    child.kill(signal);
    await exited;
  };
  onTestFinished(() => stop());
  await until(async () => {
    const socket = connect(port, '127.0.0.1');
    await once(socket, 'data').finally(() => socket.destroy());
  }).catch(() => Promise.reject(new Error(readFileSync(log, 'utf8').slice(-1500))));
  /** `VmRSS` is what it has now, and `VmHWM` the most that it has had. */
  const mebibytes = (name) =>
    Math.round(new RegExp(`${name}:\\s*(\\d+)`).exec(readFileSync(`/proc/${child.pid}/status`, 'utf8'))[1] / 1024);
  return { port, log, stop, mebibytes };
}

/** Postfix's smtp-sink. */
export async function startSink() {
  const port = await freePort();
  const { log } = await serve(port, 'smtp-sink', ['-u', 'nobody', '-c', `127.0.0.1:${port}`, '1024']);
  const [file, tail] = [openSync(log, 'r'), Buffer.alloc(100)];
  const count = () =>
    Number(
      [
        ...tail
          .toString('latin1', 0, readSync(file, tail, 0, 100, Math.max(0, statSync(log).size - 100)))
          .matchAll(/mesg=(\d+)\r/g),
      ].at(-1)?.[1] ?? 0,
    );
  /** From the start of `send` until so many more messages have arrived. */
  const timeFor = (messages, send) =>
    timed(async () => {
      const goal = count() + messages;
      await send();
      while (count() < goal) await pause(messages > 1 ? 10 : 1);
    });
  return { port, timeFor, destination: { type: 'smtp', host: '127.0.0.1', port, tls: 'none', connections: 20 } };
}

/** Postfix's smtp-source. */
export const source = (port, { messages, size, sessions = 20, reuse = false, recipients = 1 }) =>
  succeed('smtp-source', [
    ...(reuse ? ['-d'] : []),
    ...Object.entries({
      s: sessions,
      m: messages,
      l: size,
      r: recipients,
      f: 'app@example.com',
      t: 'user@example.org',
      M: 'bench.test',
    }).flatMap(([flag, value]) => [`-${flag}`, String(value)]),
    `127.0.0.1:${port}`,
  ]);

/** `postern start`, with its fsync and its info logs. */
export async function startPostern(to, more = {}) {
  const port = await freePort();
  const cwd = site({
    listeners: { main: { port, ...more.listener } },
    destinations: { out: to },
    routes: [{ deliver: 'out' }],
    ...more,
    listener: undefined,
  });
  const gateway = await serve(more.listener?.port ?? port, process.execPath, [CLI, 'start'], { cwd });
  await until(() => expect(readFileSync(gateway.log, 'utf8')).toContain('Postern is running'));
  return { cwd, ...gateway };
}
