import { expect, test } from 'vitest';
import { greeted, SmtpClient } from '../support/client.js';
import { rig } from '../support/rig.js';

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
