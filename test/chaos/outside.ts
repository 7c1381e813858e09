// The clients and the servers, which alone say what was accepted and what arrived.

import { connect, createServer } from 'node:net';
import { createInterface } from 'node:readline';
import { onTestFinished } from 'vitest';
import { listen } from '../support/basics.js';

const linesOf = (socket) =>
  createInterface({ input: socket.on('error', () => {}), crlfDelay: Number.POSITIVE_INFINITY }).on('error', () => {});

/** An SMTP server that refuses, hangs and hangs up at any step. It knows nobody whose address begins with "gone". */
export async function unreliableSink(world) {
  const server = createServer({ noDelay: true }, (socket) => {
    let [to, body, dead] = [[], undefined, false];
    const answer = (step, reply, take) => {
      const fault = world.strikes(0.004) && world.pick('refuses', 'hangs', 'hangs up');
      if (fault) world.count(`upstream ${fault}`, step);
      // A server may have taken the message before it falls silent.
      if (!fault || (fault !== 'refuses' && world.roll() < 0.5)) take?.();
      dead = fault === 'hangs' || fault === 'hangs up' || (fault && step === 'body');
      if (fault === 'hangs up') socket.resetAndDestroy();
      else if (fault === 'refuses' && step === 'body') socket.end('421 4.3.0 Going down\r\n');
      else if (!dead && reply) socket.write(fault ? '451 4.3.0 Not now\r\n' : `${reply}\r\n`);
    };
    answer('banner', '220 sink');
    linesOf(socket).on('line', (line) => {
      const address = /<(.*)>/.exec(line)?.[1];
      if (dead) return;
      if (body && line === '.') {
        const [lines, recipients] = [body, to];
        body = undefined;
        answer('final dot', '250 Ok', () => world.arrive(recipients, lines));
      } else if (body) body.push(line) === 3 && answer('body');
      else if (line.startsWith('MAIL')) answer('MAIL', '250 Ok', () => (to = []));
      else if (line.startsWith('RCPT'))
        address.startsWith('gone')
          ? answer('RCPT', '550 5.1.1 Unknown')
          : answer('RCPT', '250 Ok', () => to.push(address));
      else if (line === 'DATA') answer('DATA', '354 Go on', () => (body = []));
      else if (line === 'QUIT') socket.end('221 Bye\r\n');
      else answer('EHLO or RSET', '250 sink');
    });
  });
  onTestFinished(() => void server.close());
  return { type: 'smtp', host: '127.0.0.1', port: await listen(server), tls: 'none', timeout: '3s' };
}

/** Sends messages on one connection until something goes wrong. Only a 250 to the final dot counts. */
export async function converse(port, nextMessage, onAccepted) {
  const socket = connect({ host: '127.0.0.1', port, noDelay: true });
  const lines = linesOf(socket);
  socket.on('close', () => lines.close());
  const replies = lines[Symbol.asyncIterator]();
  const say = async (text) => {
    if (text) socket.write(`${text}\r\n`);
    return (await replies.next().catch(() => ({}))).value ?? '';
  };
  try {
    if (!(await say()).startsWith('220') || !(await say('HELO chaos.test')).startsWith('250')) return;
    for (let message = await nextMessage(); message; message = await nextMessage()) {
      for (const command of [
        'MAIL FROM:<app@example.com>',
        ...message.to.map((address) => `RCPT TO:<${address}>`),
        'DATA',
      ]) {
        if (!/^(250|354)/.test(await say(command))) return;
      }
      const id = /^250 .*queued as (\w+)/.exec(await say(`${message.data}\r\n.`))?.[1];
      if (!id) return;
      onAccepted({ id, to: message.to });
    }
  } finally {
    socket.destroy();
  }
}
