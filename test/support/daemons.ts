import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { connect } from 'node:net';
import { dirname } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { freePort, tempFile, until } from './basics.js';

/** Runs a program until the test ends, once it takes connections. */
async function daemon(port, command, args) {
  const child = spawn(command, args, { stdio: 'ignore' });
  onTestFinished(() => void child.kill('SIGKILL'));
  await until(async () => {
    const socket = connect(port, '127.0.0.1');
    await once(socket, 'connect').finally(() => socket.destroy());
    expect(child.exitCode).toBeNull();
  });
}

/** Debian's dnsmasq, which knows only these TXT records, and refuses names under `.invalid`. Gives its address. */
export async function dnsServer(records) {
  const port = await freePort();
  const lines = Object.entries(records).map(
    ([name, text]) => `txt-record=${name},${text.match(/.{1,255}/g).map((piece) => `"${piece}"`)}`,
  );
  const settings = [
    `port=${port}`,
    'listen-address=127.0.0.1',
    'bind-interfaces',
    'no-resolv',
    'no-hosts',
    'local=/#/',
    'server=/invalid/#',
    ...lines,
  ];
  await daemon(port, 'dnsmasq', ['--no-daemon', `--conf-file=${tempFile('dnsmasq.conf', settings.join('\n'))}`]);
  return `127.0.0.1:${port}`;
}

/** Debian's clamd, which takes `marker` for a virus. */
export function clamd(port, marker, most = '50M') {
  const signatures = dirname(tempFile('test.ndb', `Test.Marker:0:*:${Buffer.from(marker).toString('hex')}\n`));
  const settings = [
    'Foreground yes',
    'TCPAddr 127.0.0.1',
    `TCPSocket ${port}`,
    `DatabaseDirectory ${signatures}`,
    `StreamMaxLength ${most}`,
  ];
  return daemon(port, 'clamd', ['--config-file', tempFile('clamd.conf', settings.join('\n'))]);
}
