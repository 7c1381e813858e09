import { expect, onTestFinished, test } from 'vitest';
import { bodyOf, certFile, headOf, until } from '../support/basics.js';
import { succeed } from '../support/cli.js';
import { corpus } from '../support/corpus.js';
import { startPostfix } from '../support/postfix.js';
import { rig } from '../support/rig.js';
import { upstream } from '../support/upstream.js';

async function chain() {
  const sink = await upstream();
  const postfix = await startPostfix({ relayTo: sink.port, login: { user: 'postern', password: 'upstream-password' } });
  onTestFinished(postfix.stop);
  const auth = { user: 'postern', password: { env: 'PASSWORD' } };
  const to = {
    type: 'smtp',
    host: '127.0.0.1',
    port: postfix.port,
    tls: 'starttls',
    ca: { file: certFile('ca.pem') },
    auth,
  };
  return { sink, gateway: await rig('embedded', { to }, { env: { PASSWORD: 'upstream-password' } }) };
}

test('swaks, curl and smtplib reach Postfix over STARTTLS with AUTH', async () => {
  const { sink, gateway } = await chain();
  const { port } = gateway;
  const input = 'Subject: Hello\r\n\r\n.Hi\r\n';
  await succeed('swaks', [
    '--server',
    `127.0.0.1:${port}`,
    '--from',
    'swaks@example.com',
    '--to',
    'a@example.org',
    '--body',
    '.Hi',
  ]);
  await succeed(
    'curl',
    ['-sS', `smtp://127.0.0.1:${port}`, '--mail-from', 'curl@example.com', '--mail-rcpt', 'a@example.org', '-T', '-'],
    { input },
  );
  const python = `import smtplib, sys; smtplib.SMTP('127.0.0.1', ${port}, 'client.test').sendmail('python@example.com', 'a@example.org', sys.stdin.read())`;
  await succeed('python3', ['-c', python], { input });

  await until(() =>
    expect(sink.messages.map(({ from }) => from).sort()).toEqual([
      'curl@example.com',
      'python@example.com',
      'swaks@example.com',
    ]),
  );
  for (const { raw } of sink.messages) {
    expect(headOf(raw)).toMatch(/Authenticated sender: postern.*by postfix.test \(Postfix\) with ESMTPSA/s);
    expect(String(bodyOf(raw)).trim()).toBe('.Hi');
  }
  expect(gateway.events()[0].remote_id).toMatch(/^[0-9A-F]+$/);
});

test('every message of the corpus passes us with its body intact, and Postfix takes it', async () => {
  const { sink, gateway } = await chain();
  const direct = await upstream();
  const bare = await rig('embedded', { to: direct.destination });
  const messages = corpus();
  for (const [index, { data }] of messages.entries()) {
    await Promise.all([gateway, bare].map(({ send }) => send({ to: `${index}@example.org`, data })));
  }
  await until(() => expect([sink.messages.length, direct.messages.length]).toEqual([messages.length, messages.length]));

  for (const [index, { name, data }] of messages.entries()) {
    const bodyAt = (server) =>
      bodyOf(server.messages.find(({ to }) => to[0] === `${index}@example.org`).raw).toString('latin1');
    const sent = data.includes('\r\n\r\n') ? bodyOf(data).toString('latin1') : '';
    expect(bodyAt(direct), name).toBe(sent);
    // Postfix ends the header at a stray line, which puts the rest of it above the body.
    expect(bodyAt(sink).endsWith(sent), name).toBe(true);
  }
});
