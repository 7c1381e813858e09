import { copyFileSync, readFileSync, writeFileSync } from 'node:fs';
import { networkInterfaces } from 'node:os';
import { expect, test } from 'vitest';
import { certFile, certificate, pem, tempFile, until } from '../support/basics.js';
import { greeted, plain, SmtpClient } from '../support/client.js';
import { rig } from '../support/rig.js';

const implicit = { tls: 'implicit', certificate: certificate() };
const starttls = { tls: 'starttls', certificate: certificate() };
const shown = async (port) => (await greeted(port, { tls: true })).socket.getPeerCertificate().fingerprint;

test('STARTTLS can be required, comes before AUTH, and drops what was sent ahead of it', async () => {
  const gateway = await rig('embedded', { listener: { ...starttls, requireTls: true, auth: 'optional' } });
  const client = await greeted(gateway.port);
  expect(await client.command('EHLO a')).not.toContain('AUTH');
  expect(await client.command(plain('a', 'b'))).toMatch(/^538/);
  expect(await client.command('MAIL FROM:<a@example.com>')).toMatch(/^530/);
  expect(await client.command('STARTTLS\r\nMAIL FROM:<injected@example.com>')).toMatch(/^220/);
  await client.secure();
  expect(await client.command('RCPT TO:<b@example.com>')).toMatch(/^503/);
  expect(await client.command('EHLO a')).toMatch(/^(?!.*STARTTLS).*AUTH PLAIN LOGIN/s);
  expect(await client.send()).toMatch(/^250/);
});

test.each([
  ['as it is', () => certFile('server.pfx')],
  ['in base64', () => tempFile('pfx.txt', readFileSync(certFile('server.pfx'), 'base64'))],
])('a PFX file serves, %s', async (_, file) => {
  const listener = { tls: 'implicit', certificate: { pfx: { file: file() }, password: { env: 'PFX' } } };
  const gateway = await rig('embedded', { listener }, { env: { PFX: 'pfx-password' } });
  await gateway.send({ connection: { tls: true } });
  await expect(rig('embedded', { listener }, { env: { PFX: 'wrong' } })).rejects.toThrow(
    'Listener "main" cannot start',
  );
});

test('a renewed certificate is used without a restart, and a broken one is not', async () => {
  const [cert, key] = ['server.pem', 'server.key'].map((name) => tempFile(name, pem(name)));
  const gateway = await rig('embedded', {
    listener: { tls: 'implicit', certificate: { cert: { file: cert }, key: { file: key } } },
  });
  const first = await shown(gateway.port);
  writeFileSync(cert, pem('renewed.pem'));
  await gateway.seen('certificate not renewed');
  expect(await shown(gateway.port)).toBe(first);
  copyFileSync(certFile('renewed.key'), key);
  await until(async () => expect(await shown(gateway.port)).not.toBe(first));
});

test('TLS 1.0 is refused with its cause, unless the listener opts in', async () => {
  const tls = { minVersion: 'TLSv1', maxVersion: 'TLSv1', ciphers: 'DEFAULT:@SECLEVEL=0' };
  const gateway = await rig('embedded', { listener: implicit });
  await expect(SmtpClient.open(gateway.port, { tls })).rejects.toThrow();
  expect(await gateway.seen('TLS handshake failed')).toMatchObject([{ remedy: expect.stringContaining('legacyTls') }]);
  await gateway.restart({ listener: { ...implicit, legacyTls: true } });
  expect((await greeted(gateway.port, { tls })).socket.getProtocol()).toBe('TLSv1');
});

test('a client certificate logs its owner in, if our authority issued it', async () => {
  const gateway = await rig('embedded', {
    listener: { ...implicit, clientCertificate: { ca: { file: certFile('ca.pem') }, required: true } },
  });
  const as = (name) => ({ tls: { cert: pem(`${name}.pem`), key: pem(`${name}.key`) } });
  for (const connection of [{ tls: true }, as('stranger')]) {
    expect(await (await greeted(gateway.port, connection)).command('MAIL FROM:<a@example.com>')).toMatch(/^530/);
  }
  await gateway.send({ connection: as('alice') });
  expect(gateway.logged('message accepted')[0].user).toMatch(/alice/);
});

test('a client that is turned away gets no handshake', async () => {
  const gateway = await rig('embedded', { listener: { ...implicit, deny: '127.0.0.1' } });
  expect(await (await SmtpClient.open(gateway.port)).reply()).toBe('closed');
  await gateway.seen('refused', { stage: 'connect' });
});

const hasIpv6 = Object.values(networkInterfaces()).some((addresses) =>
  addresses.some(({ address }) => address === '::1'),
);

test.runIf(hasIpv6)('a listener takes IPv6', async () => {
  const gateway = await rig('embedded', { listener: { host: '::1', allow: '::1' } });
  await gateway.send({ connection: { host: '::1' } });
  await gateway.outcomes();
  expect(String(Object.values(await gateway.archived())[0])).toContain('([IPv6:::1])');
});
