import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { act } from '../../lib/admin/actions.js';
import { attachment, bodyOf, certFile, certificate, headOf, multipart, tempDir, until } from '../support/basics.js';
import { run, succeed } from '../support/cli.js';
import { corpus } from '../support/corpus.js';
import { BACKENDS, rig } from '../support/rig.js';
import { upstream } from '../support/upstream.js';

const smime = {
  ca: { file: certFile('ca.pem') },
  identities: { 'alice@example.com': certificate('alice') },
  certificates: { 'bob@example.org': { file: certFile('bob.pem') } },
};
const HEADER = 'From: Alice <alice@example.com>\r\nSubject: Secret\r\n';
const ENTITY = 'Content-Type: text/plain\r\n\r\nThe figure is 42.\r\n';
const keysOf = (name, role) => [role, certFile(`${name}.pem`), '-inkey', certFile(`${name}.key`)];
const cms = (input, ...args) => succeed('openssl', ['cms', ...args], { input });
const VERIFY = ['-verify', '-CAfile', certFile('ca.pem')];

async function through(kind, content, more = {}) {
  const server = await upstream({ hide8BITMIME: true });
  const gateway = await rig(kind, { smime, to: server.destination, routes: [{ deliver: 'out', content }], ...more });
  const relay = async (data, to = 'bob@example.org') => {
    await gateway.outcomes({ job_id: await gateway.send({ to, data }), status: 'delivered' });
    return server.messages.at(-1).raw;
  };
  return { server, gateway, relay };
}

test('OpenSSL verifies what we sign, for every corpus message, and not after a byte has changed', async () => {
  const { relay } = await through(
    'embedded',
    {},
    { routes: [{ deliver: 'out', rewrite: { from: 'alice@example.com' }, content: { sign: true } }] },
  );
  for (const { data } of corpus()) await cms(await relay(data), ...VERIFY);
  const signed = String(await relay(HEADER + ENTITY));
  expect(await cms(signed, ...VERIFY)).toBe(ENTITY);
  expect((await run('openssl', ['cms', ...VERIFY], { input: signed.replace('is 42', 'is 43') })).code).not.toBe(0);
});

describe.each(BACKENDS)('%s', (kind) => {
  test('OpenSSL decrypts what we encrypt, and a recipient with no certificate gets nothing', async () => {
    const { server, gateway, relay } = await through(kind, { sign: true, encrypt: 'hold' });
    const raw = await relay(HEADER + ENTITY, ['bob@example.org', 'carol@example.org']);
    expect(String(raw)).not.toContain('figure');
    expect(await cms(await cms(raw, '-decrypt', ...keysOf('bob', '-recip')), ...VERIFY)).toBe(ENTITY);
    const [{ job_id }] = await gateway.seen('held', { recipient: 'carol@example.org' });
    await until(() => act(gateway.runtime, { action: 'release', ids: [job_id], filter: {}, by: 'jo' }));
    await gateway.seen('held', { recipient: 'carol@example.org' }, 2);
    expect(server.rcpts).toEqual(['bob@example.org']);
  });

  test("routes match the result of verifying OpenSSL's signatures", async () => {
    const routes = ['pass', 'untrusted', 'fail', 'none'].map((name) => ({
      name,
      match: { smime: name },
      deliver: 'out',
      content: { decrypt: true, verify: 'mark' },
    }));
    const { gateway, relay } = await through(kind, {}, { routes });
    const sign = async (name, ...more) =>
      (await cms(ENTITY, '-sign', ...keysOf(name, '-signer'), ...more)).replace(/\r?\n/g, '\r\n');
    const [good, opaque] = [await sign('alice'), await sign('alice', '-nodetach')];
    const boundary = /boundary="(.*?)"/.exec(good)[1];
    const borrowed = good
      .replace(/(smime.p7s"\r\n\r\n)[^-]*/, `$1${bodyOf(Buffer.from(opaque))}`)
      .replace('is 42', 'is 43');
    for (const [name, result, entity] of [
      ['detached', 'pass', good],
      ['opaque', 'pass', opaque],
      ['inside encryption', 'pass', await cms(good, '-encrypt', '-aes256', certFile('alice.pem'))],
      ['a changed byte', 'fail', good.replace('is 42', 'is 43')],
      ['a third part', 'fail', good.replace(`--${boundary}--`, `--${boundary}\r\n\r\nPay me.\r\n--${boundary}--`)],
      [
        'a part in the header',
        'fail',
        good.replace('\r\n\r\n', `\r\n--${boundary}\r\nPay me.\r\n--${boundary}--\r\nX-A: b$&`),
      ],
      [
        'a part in the preamble',
        'fail',
        good.replace('\r\n\r\n', `$&--x\r\nContent-Type: text/plain$&Pay me.${'\r\n'.repeat(600)}--x--\r\n`),
      ],
      [
        'text in the signature part',
        'fail',
        good.replace('Content-Type: application/pkcs7-signature', 'Content-Type: text/plain\r\nPay me'),
      ],
      [
        'a boundary that readers find in different places',
        'fail',
        good.replaceAll(`--${boundary}`, '--a').replace(boundary, '\u0161'),
      ],
      ['a Content-Type that is not ASCII', 'fail', good.replace('boundary=', 'a="\x1b$B"; boundary=x; c="\x1b(B"; $&')],
      ['a second boundary behind a backslash', 'fail', good.replace('boundary=', 'a="\\"boundary=x; b="; $&')],
      ["another text's signature", 'fail', borrowed],
      ['an unknown authority', 'untrusted', await sign('stranger')],
      [
        'an unknown authority, beside a good certificate',
        'untrusted',
        await sign('stranger', '-certfile', certFile('ca.pem')),
      ],
      ['another address', 'untrusted', await sign('bob')],
      ['unsigned', 'none', ENTITY],
    ]) {
      const raw = await relay(`Authentication-Results: gateway.test; smime=pass\r\n${HEADER}${entity}`);
      expect(gateway.events().at(-1).route, name).toBe(result);
      expect(headOf(raw).match(/smime=\w+/g), name).toEqual([`smime=${result === 'untrusted' ? 'policy' : result}`]);
    }
  });
});

test('we decrypt what OpenSSL encrypts, and hold what we cannot', async () => {
  const { server, gateway, relay } = await through('embedded', { decrypt: true });
  const alice = ['-recip', certFile('alice.pem')];
  for (const options of [
    ['-des3'],
    ['-aes128', '-stream'],
    ['-aes256', '-keyid'],
    ['-aes256', '-keyopt', 'rsa_padding_mode:oaep'],
    ['-aes256', '-keyopt', 'rsa_padding_mode:oaep', '-keyopt', 'rsa_oaep_md:sha256'],
  ]) {
    const raw = await relay(
      HEADER + (await cms(ENTITY, '-encrypt', '-recip', certFile('bob.pem'), ...alice, ...options)),
    );
    expect(String(raw), options.join(' ')).toContain(`Subject: Secret\r\nMIME-Version: 1.0\r\n${ENTITY}`);
  }
  const large = ENTITY + 'A line of some length.\r\n'.repeat(750_000);
  expect(
    bodyOf(await relay(HEADER + (await cms(large, '-encrypt', '-aes256', '-stream', ...alice)))).equals(
      bodyOf(Buffer.from(large)),
    ),
  ).toBe(true);

  const sealed = await cms(ENTITY, '-encrypt', '-aes256', ...alice);
  const changed = sealed.replace(/(\n\n(?:.*\n){3}.{9})(.)/, (_, before, char) => before + (char === 'A' ? 'B' : 'A'));
  for (const entity of [changed, await cms(ENTITY, '-encrypt', certFile('bob.pem'))]) {
    await gateway.seen('held', {
      job_id: await gateway.send({ data: HEADER + entity }),
      reason: 'No S/MIME identity can decrypt it',
    });
  }
  expect(server.messages).toHaveLength(6);
});

test('attachment rules see inside an opaque signature', async () => {
  const { relay } = await through('embedded', { attachments: { name: '*.exe', action: 'strip' } });
  const wrapped = async (name) =>
    String(
      await relay(
        HEADER + (await cms(multipart(attachment(name, 'MZ')), '-sign', '-nodetach', ...keysOf('alice', '-signer'))),
      ),
    );
  expect(await wrapped('run.exe')).toContain('The attachment "run.exe" (2 bytes) was removed');
  expect(await cms(await wrapped('fine.txt'), ...VERIFY)).toContain('fine.txt');
});

test('a large signed message is read, and one whose inner header is past the bound is refused', async () => {
  const { gateway, relay } = await through('embedded', {
    verify: 'mark',
    attachments: [{ name: '*.exe', action: 'strip' }],
  });
  const signed = (entity) => cms(entity, '-sign', '-nodetach', '-stream', ...keysOf('alice', '-signer'));
  expect(String(await relay(HEADER + (await signed(ENTITY + 'And 43.\r\n'.repeat(500_000)))))).toContain('smime=pass');

  const longHead = await signed('X-A: b\r\n'.repeat(40_000) + ENTITY);
  expect(await gateway.outcomes({ job_id: await gateway.send({ data: HEADER + longHead }) })).toMatchObject([
    { status: 'bounced', smtp_response: expect.stringContaining('header is larger') },
  ]);
});

test.each([
  ['a long identifier', `0683020000${'01'.repeat(2 ** 17)}`],
  ['a long string', `0c83200000${'c3'.repeat(2 ** 21)}`],
  ['a length past its parent', `30050683020000${'01'.repeat(2 ** 17)}`],
  ['deep nesting', '3080'.repeat(120) + '0000'.repeat(120)],
  ['no signature', '0500'],
])('signed data with %s is held by attachment rules until it is released', async (_, inside) => {
  const { gateway } = await through('embedded', { attachments: [{ name: '*.exe', action: 'strip' }] });
  const der = Buffer.from(`308006092a864886f70d010702a080${inside}00000000`, 'hex');
  const head = `${HEADER}Content-Type: application/pkcs7-mime\r\nContent-Transfer-Encoding: base64\r\n\r\n`;
  const job_id = await gateway.send({ data: head + der.toString('base64').replace(/.{76}/g, '$&\r\n') });
  await gateway.seen('held', { job_id });
  await until(() => act(gateway.runtime, { action: 'release', ids: [job_id], filter: {}, by: 'jo' }));
  await gateway.outcomes({ job_id, status: 'delivered' });
});

test('a signature whose authorities certify each other is untrusted', async () => {
  const folder = tempDir();
  const key = certFile('alice.key');
  const certify = async (name, issuer) => {
    const signer = issuer ? ['-CA', join(folder, issuer), '-CAkey', key] : [];
    return succeed('openssl', ['req', '-x509', '-key', key, '-subj', `/CN=${name}`, ...signer]);
  };
  for (const name of ['one', 'two']) writeFileSync(join(folder, name), await certify(name));
  writeFileSync(join(folder, 'chain'), (await certify('one', 'two')) + (await certify('two', 'one')));
  writeFileSync(join(folder, 'leaf'), await certify('leaf', 'one'));
  const signed = await cms(
    ENTITY,
    '-sign',
    '-signer',
    join(folder, 'leaf'),
    '-inkey',
    key,
    '-certfile',
    join(folder, 'chain'),
  );
  const { relay } = await through('embedded', { verify: 'mark' });
  expect(String(await relay(HEADER + signed))).toContain('smime=policy');
});

test('attachment rules look through two opaque signatures', async () => {
  const { gateway } = await through('embedded', { attachments: [{ name: '*.exe', action: 'refuse' }] });
  const signed = (entity) => cms(entity, '-sign', '-nodetach', ...keysOf('alice', '-signer'));
  const data = HEADER + (await signed(await signed(multipart(attachment('a.exe', 'MZ')))));
  expect(await gateway.outcomes({ job_id: await gateway.send({ data }) })).toMatchObject([{ status: 'bounced' }]);
});

test('attachment rules read an opaque signature in the encoding that it declares', async () => {
  const { gateway } = await through('embedded', { attachments: [{ name: '*.exe', action: 'refuse' }] });
  const signed = await cms(multipart(attachment('a.exe', 'MZ')), '-sign', '-nodetach', ...keysOf('alice', '-signer'));
  const escaped = Buffer.from(signed.split('\n\n')[1], 'base64').toString('hex').replace(/../g, '=$&');
  const data = `${HEADER}Content-Type: application/pkcs7-mime\r\nContent-Transfer-Encoding: quoted-printable\r\n\r\n${escaped.replace(/.{75}/g, '$&=\r\n')}`;
  expect(await gateway.outcomes({ job_id: await gateway.send({ data }) })).toMatchObject([{ status: 'bounced' }]);
});

test.each(['application/pkcs7-mime (a);', 'application/pkcs7-mime'])(
  'attachment rules see through a sloppy %s',
  async (type) => {
    const { gateway } = await through('embedded', { attachments: [{ name: '*.exe', action: 'refuse' }] });
    const signed = await cms(multipart(attachment('a.exe', 'MZ')), '-sign', '-nodetach', ...keysOf('alice', '-signer'));
    const data = HEADER + signed.replace(/application\/pkcs7-mime; smime-type=[\w-]+;/, type);
    expect(await gateway.outcomes({ job_id: await gateway.send({ data }) })).toMatchObject([{ status: 'bounced' }]);
  },
);

test('a signature whose certificate has a very long name fails', async () => {
  const [key, cert] = [certFile('alice.key'), join(tempDir(), 'long')];
  writeFileSync(
    cert,
    await succeed('openssl', ['req', '-x509', '-key', key, '-subj', `/description=${'a'.repeat(3000)}`]),
  );
  const { relay } = await through('embedded', { verify: 'mark' });
  expect(String(await relay(HEADER + (await cms(ENTITY, '-sign', '-signer', cert, '-inkey', key))))).toContain(
    'smime=fail',
  );
});
