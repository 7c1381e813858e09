import { expect, test } from 'vitest';
import { attachment, multipart, until } from '../support/basics.js';
import { greeted, SmtpClient } from '../support/client.js';
import { BACKENDS, rig } from '../support/rig.js';
import { upstream } from '../support/upstream.js';

test('a message past the size limit gets 552, and the next one is taken', async () => {
  const gateway = await rig('embedded', { limits: { messageSize: '200KB' } });
  const client = await greeted(gateway.port);
  const ofSize = (size) => ({ data: `Subject: x\r\n\r\n${'x'.repeat(size - 16)}\r\n` });
  expect(await client.command('MAIL FROM:<a@example.com> SIZE=204801')).toMatch(/^552 5\.3\.4/);
  expect(await client.send(ofSize(204_801))).toMatch(/^552 5\.3\.4/);
  expect(await client.send(ofSize(3_000_000))).toMatch(/^552 5\.3\.4/);
  expect(await gateway.backend.blobs.list('mail')).toEqual([]);
  expect(await client.send(ofSize(204_800))).toMatch(/^250/);
});

test('deny beats allow, and allow shuts out the rest', async () => {
  const gateway = await rig('embedded', { listener: { allow: '127.0.0.0/24', deny: '127.0.0.9' } });
  const greetingFrom = async (localAddress) =>
    (await (await SmtpClient.open(gateway.port, { localAddress })).reply()).slice(0, 3);
  expect(await Promise.all(['127.0.0.1', '127.0.0.9', '127.0.1.1'].map(greetingFrom))).toEqual(['220', '554', '554']);
});

test('an attachment is measured decoded, at any depth', async () => {
  const gateway = await rig('embedded', { limits: { attachmentSize: 100_000 } });
  const client = await greeted(gateway.port);
  const ofSize = (size) => multipart(['', 'x'.repeat(150_000)], attachment('a.bin', Buffer.alloc(size)));
  const forwarded = `Content-Type: message/rfc822\r\n\r\n${ofSize(100_001)}`;
  for (const data of [ofSize(100_001), forwarded, attachment('a.bin', Buffer.alloc(100_001)).join('\r\n\r\n')]) {
    expect(await client.send({ data })).toMatch(/^552 5\.3\.4 An attachment/);
  }
  expect(await client.send({ data: ofSize(100_000) })).toMatch(/^250/);
});

test('a header, or MIME, past its limit is refused', async () => {
  const gateway = await rig('embedded', { limits: { headerSize: '2KB' } });
  const client = await greeted(gateway.port);
  const nested = (depth) =>
    Array.from(
      { length: depth },
      (_, level) => `Content-Type: multipart/mixed; boundary=b${level}\r\n\r\n--b${level}\r\n`,
    ).join('');
  expect(await client.send({ data: `${'X-Padding: 0123456789\r\n'.repeat(100)}\r\n` })).toMatch(
    /^552 5\.3\.4 The header/,
  );
  expect(await client.send({ data: `${nested(900)}\r\n` })).toMatch(/^554 5\.6\.0 .* 50 deep/);
  expect(await client.send({ data: multipart(...Array(20_000).fill(['', 'x'])) })).toMatch(
    /^554 5\.6\.0 .* 1000 MIME parts/,
  );
  expect(await client.send({ data: `${nested(50)}\r\n` })).toMatch(/^250/);
});

test('connections are limited in all and by address, and a place is free again when one leaves', async () => {
  const gateway = await rig('embedded', { limits: { connections: 3, connectionsPerAddress: 2 } });
  const greeting = async (localAddress) =>
    (await (await SmtpClient.open(gateway.port, { localAddress })).reply()).slice(0, 9);
  const first = await greeted(gateway.port);
  expect([
    await greeting('127.0.0.1'),
    await greeting('127.0.0.1'),
    await greeting('127.0.0.2'),
    await greeting('127.0.0.3'),
  ]).toEqual(['220 gatew', '421 4.7.0', '220 gatew', '421 4.3.2']);
  await first.command('QUIT');
  await until(async () => expect(await greeting('127.0.0.1')).toMatch(/^220/));
});

test('a client that drips for ever runs out of time, and nothing is queued', async () => {
  const gateway = await rig('embedded');
  const client = await greeted(gateway.port);
  await client.begin();
  client.socket.write('Subject: slow');
  gateway.skip(3_600_000);
  expect(await client.reply()).toMatch(/^421 4\.4\.2/);
  expect(gateway.logged('message accepted')).toEqual([]);
});

test.each(BACKENDS)('%s: clients get 421 while too much mail waits', async (kind) => {
  const server = await upstream({ onMail: () => '451 Later' });
  const gateway = await rig(kind, { to: server.destination, limits: { queued: 2 }, retry: { delays: '1s' } });
  for (let sent = 0; sent < 3; sent++) {
    await gateway.outcomes({ job_id: await until(() => gateway.send()) });
  }
  const greeting = async () => (await SmtpClient.open(gateway.port)).reply();
  expect(await greeting()).toMatch(/^421 4\.3\.1/);
  server.onMail = undefined;
  await until(async () => expect(await greeting()).toMatch(/^220/));
});

test('a header may have 5,000 fields, however often they are folded', async () => {
  const gateway = await rig('embedded');
  const client = await greeted(gateway.port);
  const header = (count) => `Subject: a\r\n${'a: b\r\n c\r\n'.repeat(count - 1)}\r\n`;
  expect(await client.send({ data: header(5000) })).toMatch(/^250/);
  expect(await client.send({ data: header(5001) })).toMatch(/^552 5\.3\.4 .* 5000 fields/);
});
