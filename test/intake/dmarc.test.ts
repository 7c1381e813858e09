// What a stranger's signatures, names and DNS records can and cannot prove.

import { createHash, generateKeyPairSync, sign } from 'node:crypto';
import { expect, test } from 'vitest';
import { readOriginator } from '../../lib/mail/originator.js';
import { greeted, idIn } from '../support/client.js';
import { BOB, box, office } from '../support/office.js';
import { resolverFor } from '../support/zone.js';

const pair = (modulusLength) => generateKeyPairSync('rsa', { modulusLength });
const [KEY, WEAK] = [pair(1024), pair(512)];
const txt = (...records) => ({ TXT: records.map((each) => each.match(/.{1,255}/g)) });
const p = ({ publicKey }, type = 'spki') => `p=${publicKey.export({ type, format: 'der' }).toString('base64')}`;
const BODY = 'Hi.\r\n';

/** `above` are fields that stand first, and `covered` is what a signer hashes of them, before From. */
function signed(author, tags, { above = '', covered = '', key = KEY, body = BODY } = {}) {
  const bh = createHash('sha256').update(body).digest('base64');
  const field = `DKIM-Signature: v=1; a=rsa-sha256; ${tags}; ${/\bh=/.test(tags) ? '' : 'h=from; '}bh=${bh}; b=`;
  const from = `From: ${author}\r\n`;
  const b = sign('sha256', Buffer.from(covered + from + field), key.privateKey).toString('base64');
  return `${field}${b}\r\n${above}${from}\r\n${body}`;
}

/** Gives a message as it is stored, from its results on, or else the reply. Every name under outside.example has a key. */
async function checking(records = {}, onLookup = () => {}) {
  const known = {
    'outside.example': txt('v=spf1 +all'),
    '_dmarc.bank.example': txt('v=DMARC1; p=reject'),
    's._domainkey.bank.example': txt(p(KEY)),
    ...records,
  };
  const find = (_, name) => {
    onLookup(name, gateway);
    return known[name] ?? (/^(?!_dmarc).*\.outside\.example$/.test(String(name)) ? txt(p(KEY)) : undefined);
  };
  const dnsServers = await resolverFor(new Proxy({}, { get: find }));
  const gateway = await office('embedded', { mx: { verify: 'enforce' }, dnsServers });
  const client = await greeted(gateway.portOf('mx'));
  return async (data, from = 'z@outside.example') => {
    const reply = await client.send({ from, to: BOB, data });
    if (!reply.startsWith('250')) return reply;
    const [{ remote_id }] = await gateway.outcomes({ job_id: idIn(reply), status: 'delivered' });
    const { body } = await gateway.admin('GET', box(BOB, `/messages/${remote_id}/raw`));
    return body.slice(body.indexOf('Authentication-Results:')).replace(/\r\n\s+/g, ' ');
  };
}
const REFUSED = /^550 5\.7\.1 DMARC failed/;
const unsigned = (author) => `From: ${author}\r\n\r\n${BODY}`;

test.each([
  'd=bank.example; s=s.outside.example\0',
  'd=bank.example/.outside.example; s=s',
  'd=bank.example/é.outside.example; s=s',
  'd=bank.example#.outside.example; s=s',
  'd=bank.example?é.outside.example; s=s',
  'd=bank.example:é.outside.example; s=s',
  'd=outside.example; s=s; d=bank.example',
  'd=bank.example; s=s; l=5',
  'd=bank.example; s=s; x=1000000000',
])('a signature with %j proves nothing of bank.example', async (tags) => {
  expect(await (await checking())(signed('ceo@bank.example', tags))).toMatch(REFUSED);
});

const ARC = 'ARC-Authentication-Results: i=1; a.example; none\r\n';
const OTHER = 'DKIM-Signature: v=1; a=rsa-sha1; d=a.example\r\n';

test.each([
  ['plain tags', ''],
  ['an ARC field', '; h=arc-authentication-results:from', { above: ARC, covered: ARC }],
  ['another signature', '; h=dkim-signature:from', { above: OTHER, covered: OTHER }],
  ['repeated and absent fields', '; h=a:a:a:from:from', { above: 'A: 1\r\nA: 2\r\n', covered: 'A: 2\r\nA: 1\r\n' }],
  ['times in microseconds', '; t=1766631519000000; x=9766631519000000'],
  ['an apostrophe', "; i=o'brien@bank.example"],
  ['a bracket and a b= among copied fields', '; z=Subject:(a\r\n b=3Dc'],
])('a signature with %s passes', async (_, tags, options) => {
  const message = signed('ceo@bank.example', `d=Bank.example; s=s${tags}`, options);
  expect(await (await checking({ 's._domainkey.Bank.example': txt(p(KEY)) }))(message)).toMatch(
    /dkim=pass.*dmarc=pass/,
  );
});

test.each([
  ['is beside another record', txt('v=spf1 -all', `v=DKIM1; k=rsa; ${p(KEY)};`), /dkim=pass/],
  ['is in the form of PKCS #1', txt(p(KEY, 'pkcs1')), /dkim=pass/],
  ['has been revoked', txt('v=DKIM1; p='), REFUSED],
  ['is of another type', txt(`k=ed25519; ${p(KEY)}`), REFUSED],
  ['is only for SHA-1', txt(`h=sha1; ${p(KEY)}`), REFUSED],
  ['is for another service', txt(`s=other; ${p(KEY)}`), REFUSED],
  ['is a private one', txt(`p=${KEY.privateKey.export({ type: 'pkcs8', format: 'der' }).toString('base64')}`), REFUSED],
  ['is short', txt(p(WEAK)), REFUSED, WEAK],
  ['cannot be fetched', { TXT: 'SERVFAIL' }, /^451 4\.7\.24/],
])('a key that %s', async (_, record, result, key) => {
  const check = await checking({ 's._domainkey.bank.example': record });
  expect(await check(signed('ceo@bank.example', 'd=bank.example; s=s', { key }))).toMatch(result);
});

test.each(['a', '-a', 'a-', '_a', 'é', 'a'.repeat(64), `${'a.'.repeat(116)}a`, 'xn--0'])(
  "the subdomain %s has its parent's policy",
  async (label) => {
    expect(await (await checking())(unsigned(`ceo@${label}.bank.example`))).toMatch(REFUSED);
  },
);

test.each([
  ['p=reject', /dmarc=pass/],
  ['p=reject; adkim=s', REFUSED],
  ['p = reject; ADKIM = S', REFUSED],
  ['p=reject; adkim=s; pct=all', REFUSED],
  ['p=reject; adkim=s; sp=bogus', REFUSED],
  ['p=reject; adkim=s; sp=none', /dmarc=fail/],
])("under %s, a parent's signature gives %s", async (tags, result) => {
  const check = await checking({ '_dmarc.bank.example': txt(`v=DMARC1; ${tags}`) });
  expect(await check(signed('ceo@a.bank.example', 'd=bank.example; s=s'))).toMatch(result);
});

test.each([
  ['', /^550 5\.7\.23/],
  ['; p=bogus', /^550 5\.7\.23/],
  ['; rua=mailto:reports@bank.example', /dmarc=fail/],
])('the DMARC record "v=DMARC1%s" has no policy, and mail that fails SPF gives %s', async (tags, result) => {
  const check = await checking({ '_dmarc.bank.example': txt(`v=DMARC1${tags}`), 'bank.example': txt('v=spf1 -all') });
  expect(await check(unsigned('ceo@bank.example'), 'ceo@bank.example')).toMatch(result);
});

test('a signed message that is only a header passes, whatever field it ends with', async () => {
  const header = signed('ceo@bank.example', 'd=bank.example; s=s', { body: '\r\n' }).trimEnd();
  expect(await (await checking())(`${header}\r\nAuto-Submitted: auto-generated\r\n`)).toMatch(/dkim=pass.*dmarc=pass/);
});

test.each(["o'b", 'a#b', 'é', 'front desk'])('a From with the quoted local part %j is taken', async (local) => {
  const message = signed(`<"${local}"@bank.example>`, 'd=bank.example; s=s');
  expect(await (await checking())(message)).toMatch(/dkim=pass.*dmarc=pass/);
});

test.each(['a@b', 'a,b', 'a\\"b', 'a\uff02b', 'a\uff20b', 'a\u00a0b', '=?a?q?b?='])(
  'a From with the quoted local part %j is refused',
  async (local) => {
    expect(await (await checking())(unsigned(`<"${local}"@outside.example>`))).toMatch(/^550 5\.7\.1 From must/);
  },
);

const TYPE = 'Content-Type: multipart/mixed; boundary=b\r\n';
const withType = () =>
  signed('ceo@bank.example', 'd=bank.example; s=s; h=content-type:from', { above: TYPE, covered: TYPE });

test('a part that is put into the header of a signed message voids the signature', async () => {
  const check = await checking();
  expect(await check(withType())).toMatch(/dkim=pass/);
  expect(await check(withType().replace('\r\n\r\n', '\r\n--b\r\nPay.\r\n--b--\r\nX-A: b$&'))).toMatch(REFUSED);
});

test('a line of text in the header of a signed message cannot pass for its body', async () => {
  const stored = await (await checking())(withType().replace('\r\n\r\n', '\r\nPay.\r\nX-A: b$&'));
  expect(stored).toMatch(/dkim=pass.*\r\nX-Malformed: Pay\.\r\n/s);
});

test.each(['name=run.bat', 'name=run.bat;x:y'])(
  '%s, added to a signed Content-Type, voids the signature',
  async (line) => {
    expect(await (await checking())(withType().replace(TYPE, `$&${line}\r\n`))).toMatch(REFUSED);
  },
);

test.each([
  ['a space before its colon', 'Notice : Pay.', '\r\nNotice: Pay.'],
  ['a name too long for a line', `${'a'.repeat(1000)}: Pay.`, '\r\nX-Malformed: aaa'],
])('a field with %s cannot pass for the body of a signed message', async (_, line, mended) => {
  expect(await (await checking())(withType().replace('\r\n\r\n', `\r\n${line}$&`))).toContain(mended);
});

test('no line that is no field is left beside a From that SPF vouches for', async () => {
  const stored = await (await checking())(unsigned('z@outside.example\r\n\f<ceo@bank.example>\r\nTo: a@b'));
  expect(stored).toContain('X-Malformed: \f<ceo@');
});

test.each([
  ['Content-Type: application/pdf\r\n', REFUSED],
  [`${TYPE}Content-Type: application/pdf\r\n`, REFUSED],
  [TYPE, /dkim=pass/],
])('a signed field with the unsigned %j above it', async (twin, result) => {
  expect(await (await checking())(twin + withType())).toMatch(result);
});

test('SPF gives up on slow DNS, asks no more, and defers the mail', async () => {
  const asked = new Set();
  const check = await checking(
    { 'sender.example': txt('v=spf1 exists:1.slow.example exists:2.slow.example +all') },
    (name, gateway) => {
      if (!name.endsWith('.slow.example') || asked.has(name)) return;
      asked.add(name);
      gateway.skip(21_000);
    },
  );
  expect(await check(unsigned('z@sender.example'), 'z@sender.example')).toMatch(/^451 4\.7\.24/);
  expect([...asked]).toEqual(['1.slow.example']);
});

test('two domains under one public suffix are not aligned', async () => {
  const check = await checking({
    '_dmarc.bank.co.uk': txt('v=DMARC1; p=reject'),
    'other.co.uk': txt('v=spf1 +all'),
    'a.bank.co.uk': txt('v=spf1 +all'),
  });
  expect(await check(unsigned('ceo@bank.co.uk'), 'z@other.co.uk')).toMatch(REFUSED);
  expect(await check(unsigned('ceo@bank.co.uk'), 'z@a.bank.co.uk')).toMatch(/dmarc=pass/);
});

test.each([
  [`${'ptr '.repeat(10)}?all`, /spf=neutral/],
  [`${'ptr '.repeat(11)}?all`, /spf=permerror/],
  ['include:many.example include:many.example ?all', /spf=permerror/],
  ['include:down.example -all', /^451 4\.7\.24/],
  ['redirect=down.example', /^451 4\.7\.24/],
  ['include:down.example +all', /spf=pass/],
  ['include:down.example ~all', /^451 4\.7\.24/],
  ['include:own.example -all', /spf=pass/],
  ['a:mail.own.example. -all', /spf=pass/],
  ['redirect=own.Example', /spf=pass/],
  ['include:in.own.example -all', /spf=pass/],
  ['include:reverse.example -all', /spf=pass/],
  ['ptr ~all', /spf=softfail/],
  ['exists:%{l}.%{ir}.%{v}.%{o} -all', /spf=pass/],
  ['mx:own.example/8 -all', /spf=pass/],
  ['ip6:::/0 ip4:192.0.2.0/24 -all', /^550 5\.7\.23/],
  ['a:a.example a:b.example a:c.example +all', /spf=permerror/],
  ['include:sender.example +all', /spf=permerror/],
  ['include:nothing.example +all', /spf=permerror/],
  ['ip:127.0.0.1 +all', /spf=permerror/],
  ['ip4/127.0.0.1 -all', /spf=permerror/],
])('the SPF record %s gives %s', async (terms, result) => {
  const check = await checking({
    'sender.example': txt(`v=spf1 ${terms}`),
    'many.example': txt(`v=spf1 ${'-PTR:a.example '.repeat(6)}`),
    'down.example': { TXT: 'SERVFAIL', A: 'SERVFAIL' },
    'own.example': { ...txt('v=spf1 a:mail.%{d} -all'), MX: [{ exchange: 'mail.own.example', preference: 1 }] },
    'in.own.example': txt('v=spf1 a:mail.%{d2} -all'),
    'reverse.example': txt('v=spf1 ptr ip4:127.0.0.1'),
    '1.0.0.127.in-addr.arpa': { PTR: ['down.example'] },
    'a+b.1.0.0.127.in-addr.sender.example': { A: ['127.0.0.2'] },
    'mail.own.example': { A: ['127.0.0.1'] },
  });
  expect(await check(unsigned('z@sender.example'), 'a+b@sender.example')).toMatch(result);
});

test.each([
  '=?utf-8?q?CEO"?= a=?utf-16be?b?<ceo@example.com>"?= <z@outside.example>',
  '=?utf-8?q?CEO(?=:ceo@example.com;,) <z@outside.example>',
  '=?x?q?(?= a) <z@outside.example>',
])('an encoded word that cuts across a quote or a comment is not passed on: %s', (author) => {
  for (const isSigned of [false, true])
    expect(readOriginator({ name: 'from', raw: `From: ${author}` }, isSigned)?.field.raw).not.toBe(`From: ${author}`);
});

test.each([
  '[bank.example]',
  'xn--bank-.example',
  'bank.example\u2474',
  'xn--a.\uff42ank.example',
  '\u0301.bank.example',
])('a From at %s, which has no plain ASCII form, is refused', async (domain) => {
  expect(await (await checking())(unsigned(`Jo, Ceo <ceo@${domain}>`))).toMatch(/^550 5\.7\.1 From must/);
});
