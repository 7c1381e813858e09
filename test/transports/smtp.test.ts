import { createServer } from 'node:net';
import { describe, expect, onTestFinished, test } from 'vitest';
import { certFile, certificate, listen, pem } from '../support/basics.js';
import { rig } from '../support/rig.js';
import { upstream } from '../support/upstream.js';

const ca = { file: certFile('ca.pem') };
const auth = { user: 'app', password: { env: 'PASSWORD' } };

async function firstOutcome(to, mail, env = { PASSWORD: 'right' }) {
  const gateway = await rig('embedded', { to, retry: { delays: '1h' } }, { env });
  await gateway.send(mail);
  return (await gateway.outcomes())[0];
}

describe('TLS', () => {
  test.each([
    ['none', { tls: true }, false],
    ['auto', { tls: true }, true],
    ['auto', {}, false],
    ['starttls', { tls: true }, true],
    ['opportunistic', { tls: true }, true],
    ['opportunistic', {}, false],
    ['implicit', { secure: true }, true],
  ])('%s with a server that has %o', async (tls, offers, secure) => {
    const server = await upstream(offers);
    await firstOutcome({ ...server.destination, tls, ...(tls !== 'none' && { ca }) });
    expect(server.messages).toMatchObject([{ secure }]);
  });

  test.each([
    ['STARTTLS is missing', {}, { ca }, /^500/],
    ['the authority is unknown', { tls: true }, {}, /certificate/],
    ['the name is wrong', { tls: true }, { ca, host: 'other.test' }, /does not match/],
    [
      'no cipher is shared',
      { tls: true, maxVersion: 'TLSv1.2', ciphers: 'AES128-SHA' },
      { ca, ciphers: 'AES256-SHA' },
      /handshake/,
    ],
    [
      'a client certificate is missing',
      { tls: true, requestCert: true, rejectUnauthorized: true, ca: pem('ca.pem') },
      { ca },
      /./,
    ],
  ])('defers when %s', async (_, offers, settings, reason) => {
    const server = await upstream(offers);
    const event = await firstOutcome({ ...server.destination, tls: 'starttls', ...settings });
    expect(event).toMatchObject({ status: 'deferred', smtp_response: expect.stringMatching(reason) });
  });

  test.each([
    [{ verify: false }, {}],
    [{ ca, host: 'other.test', servername: 'mail.test' }, {}],
    [
      { ca, certificate: certificate('alice') },
      { requestCert: true, rejectUnauthorized: true, ca: pem('ca.pem') },
    ],
  ])('delivers with %o', async (settings, demands) => {
    const server = await upstream({ tls: true, ...demands });
    expect(await firstOutcome({ ...server.destination, tls: 'starttls', ...settings })).toMatchObject({
      status: 'delivered',
    });
  });

  test('auto never sends a password in the clear to another host', async () => {
    const server = await upstream({ users: { app: 'right' } });
    expect(await firstOutcome({ ...server.destination, host: 'mail.test', tls: 'auto', auth })).toMatchObject({
      status: 'deferred',
    });
    expect(server.logins).toEqual([]);
  });
});

test.each(['PLAIN', 'LOGIN'])('logs in with %s', async (method) => {
  const server = await upstream({ users: { app: 'right' }, authMethods: ['CRAM-MD5', method] });
  await firstOutcome({ ...server.destination, auth });
  expect([server.logins, server.messages[0].user]).toEqual([[{ username: 'app', method }], 'app']);
});

test('a wrong password defers', async () => {
  const server = await upstream({ users: { app: 'other' } });
  expect(await firstOutcome({ ...server.destination, auth })).toMatchObject({
    status: 'deferred',
    smtp_response: '535 5.7.8 Bad credentials',
  });
});

test('a refused sender defers with that reply', async () => {
  const server = await upstream({ onMail: () => '553 5.7.1 Not your address' });
  expect(await firstOutcome(server.destination)).toMatchObject({
    status: 'deferred',
    smtp_response: '553 5.7.1 Not your address',
  });
});

test('without SMTPUTF8, a domain goes in Punycode and a non-ASCII local part bounces alone', async () => {
  const server = await upstream({ hideSMTPUTF8: true });
  const gateway = await rig('embedded', { to: server.destination });
  await gateway.send({ to: ['jo@bücher.example', 'jörg@example.org'] });
  expect(await gateway.outcomes({ from_email: 'app@example.com' }, 2)).toMatchObject([
    { status: 'delivered' },
    { status: 'bounced', dsn: '5.6.7' },
  ]);
});

test('connections are kept, up to the limit, and a dead one costs no attempt', async () => {
  const server = await upstream();
  const gateway = await rig('embedded', { to: { ...server.destination, connections: 2 } });
  await Promise.all(Array.from({ length: 12 }, () => gateway.send()));
  await gateway.outcomes({}, 12);
  expect(server.connections).toBeLessThanOrEqual(2);

  server.onMail = () => {
    server.onMail = undefined;
    server.dropConnections();
  };
  await gateway.send();
  await gateway.outcomes({}, 13);
  expect(gateway.events({ status: 'delivered', attempt: 0 })).toHaveLength(13);
});

test.each([
  ['closes at once', (socket) => socket.end()],
  ['never greets', () => {}],
  ['speaks nonsense', (socket) => socket.write('SSH-2.0-OpenSSH\r\n')],
  [
    'says 421 in mid-body',
    (socket) => {
      socket.write('220 hi\r\n');
      socket.on('data', (chunk) => {
        if (/^(EHLO|MAIL|RCPT|DATA)/.test(chunk)) socket.write(/^DATA/.test(chunk) ? '354 go\r\n' : '250 ok\r\n');
        else if (socket.writable) socket.end('421 4.3.2 Going down\r\n');
      });
    },
  ],
])('a server that %s costs one bounded attempt', async (_, behave) => {
  let connections = 0;
  const server = createServer((socket) => {
    connections++;
    behave(socket.on('error', () => {}));
  });
  onTestFinished(() => void server.close());
  const to = { type: 'smtp', host: '127.0.0.1', port: await listen(server), timeout: '1s' };
  const event = await firstOutcome(to, { data: `Subject: x\r\n\r\n${'line\r\n'.repeat(500_000)}` });
  expect([event.status, connections]).toEqual(['deferred', 1]);
});

test.each([
  ['offers only logins that we lack', '250-mail.test\r\n250 AUTH GSSAPI NTLM', 'deferred'],
  ['has DSN only in its name', '250-mail-dsn.test\r\n250 8BITMIME', 'delivered'],
])('a server that %s', async (_, ehlo, status) => {
  const server = createServer((socket) => {
    socket.on('error', () => {}).write('220 hi\r\n');
    socket.on('data', (line) => {
      const reply = /^EHLO/.test(line)
        ? ehlo
        : /^DATA/.test(line)
          ? '354 go'
          : /NOTIFY=/.test(line)
            ? '555 What?'
            : '250 ok';
      socket.write(`${reply}\r\n`);
    });
  });
  onTestFinished(() => void server.close());
  const to = { type: 'smtp', host: '127.0.0.1', port: await listen(server), auth };
  expect(await firstOutcome(to, { rcptOptions: ' NOTIFY=NEVER' })).toMatchObject({ status });
});

test.each([
  ['blank lines', '\n'.repeat(100_000), '250 ok'],
  ['long refusals', '', `550 5.1.1 ${'a '.repeat(200_000)}`],
])('a server that sends too much, in %s, is left and tried later', async (_, beforeGreeting, toRecipient) => {
  const server = createServer((socket) => {
    socket.on('error', () => {}).write(`${beforeGreeting}220 hi\r\n`);
    socket.on('data', (line) => socket.write(`${/^RCPT/.test(line) ? toRecipient : '250 ok'}\r\n`));
  });
  onTestFinished(() => void server.close());
  expect(await firstOutcome({ type: 'smtp', host: '127.0.0.1', port: await listen(server) })).toMatchObject({
    status: 'deferred',
    smtp_response: expect.stringContaining('exceeds'),
  });
});
