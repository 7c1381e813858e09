// Every reader must find the same end to a header, or what was checked is not what is sent and shown.

import { generateKeyPairSync } from 'node:crypto';
import { simpleParser } from 'mailparser';
import { expect, test } from 'vitest';
import { headOf, tempFile, until } from '../support/basics.js';
import { greeted } from '../support/client.js';
import { ANN, office } from '../support/office.js';

const lines = (...all) => `${all.join('\r\n')}\r\n`;

/** Gives the copy that leaves, signed. */
async function signedCopy(data, asAnn = false) {
  const pem = generateKeyPairSync('ed25519').privateKey.export({ type: 'pkcs8', format: 'pem' });
  const dkim = { domain: 'example.com', selector: 's', key: { file: tempFile('dkim.pem', pem) } };
  const gateway = await office('embedded', { dkim });
  const client = asAnn
    ? await gateway.smtp(ANN, await gateway.key('anns', ['smtp'], { senders: [ANN] }))
    : await greeted(gateway.portOf('local'));
  expect(await client.send({ from: ANN, data })).toMatch(/^250/);
  await until(() => expect(gateway.world.messages).toHaveLength(1));
  const [{ raw }] = gateway.world.messages;
  expect(headOf(raw)).toMatch(/^DKIM-Signature/);
  return raw;
}

test.each([
  ['a delimiter that is a field too', ['Content-Type: multipart/mixed; boundary="b:"', '--b:', '--b:--']],
  ['one with a bare CR', ['Content-Type: multipart/mixed; boundary="b :"', '--b\r:', '--b\r:--']],
  ['a boundary behind a Bcc', ['Content-Type: multipart/mixed;', 'Bcc: a@b;', 'boundary="b:"', '--b:', '--b:--']],
])('%s makes no From out of a long line', async (_, fields) => {
  const hidden = `X-A: ${'a'.repeat(494)}From: ceo@example.com`;
  const raw = await signedCopy(lines(...fields, hidden, `From: ${ANN}`, '', 'a\0'), true);
  expect(headOf(raw).match(/^From:.*/gm)).toEqual([`From: ${ANN}`]);
});

const SCAN = [
  '--b',
  'Content-Type: application/pdf; name=scan.pdf',
  'Content-Transfer-Encoding: base64',
  '',
  'JVBERg==',
];

test.each([
  ['no blank line', ['Content-Type: multipart/mixed; boundary=b']],
  ['a boundary on a line of its own', ['Content-Type: multipart/mixed;', 'boundary=b', '']],
  ['both', ['Content-Type: multipart/mixed;', 'boundary=b']],
])("a device's attachment survives signing with %s", async (_, fields) => {
  const { attachments } = await simpleParser(await signedCopy(lines(`From: ${ANN}`, ...fields, ...SCAN, '--b--')));
  expect(attachments.map(({ filename, content }) => [filename, String(content)])).toEqual([['scan.pdf', '%PDF']]);
});
