// From, wherever it decides trust: a login's senders, DMARC and signing.

import { generateKeyPairSync } from 'node:crypto';
import libmime from 'libmime';
import { describe, expect, test } from 'vitest';
import { apiAs } from '../support/api.js';
import { headOf, tempFile } from '../support/basics.js';
import { greeted } from '../support/client.js';
import { ANN, BOB, box, office } from '../support/office.js';
import { resolverFor } from '../support/zone.js';

const ZONE = {
  'outside.example': { TXT: ['v=spf1 ip4:127.0.0.1 -all'] },
  '_dmarc.outside.example': { TXT: ['v=DMARC1; p=reject'] },
};
const LONG = `${`${'a,'.repeat(35)}\r\n `.repeat(300)}z@outside.example`;
const mail = (...fields) => `${fields.join('\r\n')}\r\nSubject: Hello\r\n\r\nHi.\r\n`;

async function checking(verify, zone = ZONE) {
  const gateway = await office('embedded', { mx: { verify }, dnsServers: await resolverFor(zone) });
  const client = await greeted(gateway.portOf('mx'));
  const send = (data, from = 'z@outside.example') => client.send({ from, to: BOB, data });
  return Object.assign(gateway, { fromWorld: send });
}

async function storedHead(gateway, reply) {
  const [{ remote_id }] = await gateway.outcomes({ job_id: reply.split(' ').at(-1), status: 'delivered' });
  return (await gateway.admin('GET', box(BOB, `/messages/${remote_id}/raw`))).body.split('\r\n\r\n')[0];
}

describe("a stranger's From", () => {
  test('is refused if it is long, or has more than one reading', async () => {
    const gateway = await checking('enforce');
    for (const fields of [
      [`From: ${LONG}`],
      ['From: <ceo@example.com> <z@outside.example>'],
      ['From: <z@outside.example> ceo@example.com'],
      ['From: "ceo@example.com"@outside.example'],
      ['From: =?utf-8?q?ceo=40example.com?=@outside.example'],
      ['From: <@example.com:z@outside.example>'],
      ['From: z@outside.example', 'From\f: ceo@example.com'],
    ])
      expect(await gateway.fromWorld(mail(...fields)), fields[0].slice(0, 60)).toMatch(/^550 5\.7\.1 From must/);
  });

  test('is written anew where only its name could mislead, and is otherwise left alone', async () => {
    const gateway = await checking('enforce');
    for (const [written, stored = written] of [
      ['ceo@example.com <z@outside.example>', '"ceo@example.com" <z@outside.example>'],
      ['z@outside.example (<ceo@example.com>)', '"( ceo@example.com )" <z@outside.example>'],
      ['=?utf-8?q?Ceo_=3Cceo=40example.com=3E?= <z@outside.example>', '"Ceo ceo@example.com" <z@outside.example>'],
      ['Doe, Jo <z@outside.example>', '"Doe, Jo" <z@outside.example>'],
      ['Acme -> You <z@outside.example>', '"Acme - You" <z@outside.example>'],
      ['Jo <3 <z@outside.example>', '"Jo 3" <z@outside.example>'],
      ['<"a=b"@outside.example>'],
      ['J. Doe\r\n <z@outside.example> (Sales)'],
      ['=?utf-8?q?J=C3=B6?= <z@outside.example>'],
    ]) {
      const head = await storedHead(gateway, await gateway.fromWorld(mail(`From: ${written}`)));
      expect(head).toContain(`\r\nFrom: ${stored}\r\n`);
      expect(head).toContain('dmarc=pass header.from=outside.example');
    }
  });

  test('keeps its bytes if it is signed and follows the grammar, so that a forwarded copy still verifies', async () => {
    const gateway = await checking('enforce');
    const signature = 'DKIM-Signature: v=1; a=rsa-sha256; d=outside.example; s=s; h=from; bh=AA==; b=AA==';
    for (const [written, stored = written] of [
      ['=?utf-8?q?J=C3=B6_=40_Acme?= <z@outside.example>'],
      ['=?utf-8?q?=27j=C3=B6=40x=2Eexample=27_via_List?= <z@outside.example>'],
      ['"Jo \\"J\\" @ Acme" <z@outside.example>'],
      ['Acme Inc.<z@outside.example>'],
      ['Jo <z@outside.example> (Sales (EU))'],
      ['ceo@example.com <z@outside.example>', '"ceo@example.com" <z@outside.example>'],
      ['=?utf-8?q?=3Cceo=40example.com=3E?= <z@outside.example>', '"ceo@example.com" <z@outside.example>'],
    ]) {
      const head = await storedHead(gateway, await gateway.fromWorld(mail(signature, `From: ${written}`)));
      expect(head).toContain(`\r\nFrom: ${stored}\r\n`);
    }
  });

  test('passes unproved where the listener only marks', async () => {
    const gateway = await checking('mark');
    expect(await storedHead(gateway, await gateway.fromWorld(mail(`From: ${LONG}`)))).toContain('dmarc=permerror');
  });

  test.each([
    ['no records', {}],
    ['a policy of none', { '_dmarc.example.com': { TXT: ['v=DMARC1; p=none'] } }],
  ])('is held if it claims our own domain unproved, which has %s', async (_, records) => {
    const gateway = await checking('enforce', {
      ...ZONE,
      ...records,
      'news.example.com': { TXT: ['v=spf1 ip4:127.0.0.1 -all'] },
    });
    const forged = [
      await gateway.fromWorld(mail('From: ceo@example.com')),
      await gateway.fromWorld(mail('From: ceo@hr.example.com')),
      await gateway.fromWorld(mail('From: z@silent.example'), 'ceo@example.com'),
    ];
    for (const reply of forged) await gateway.seen('held', { job_id: reply.split(' ').at(-1) }, 1);
    await storedHead(gateway, await gateway.fromWorld(mail('From: ceo@example.com'), 'bounces@news.example.com'));
    expect(await gateway.subjectsIn(BOB)).toHaveLength(1);
  });
});

test("a login's senders cover Sender and the Resent fields, and a From that is made from the envelope", async () => {
  const gateway = await office('embedded');
  const client = await gateway.smtp(ANN, await gateway.key('anns', ['smtp'], { senders: [ANN, '*@app.example.com'] }));
  for (const name of ['Sender', 'Resent-From', 'Resent-Sender']) {
    expect(await client.send({ from: ANN, data: mail(`From: ${ANN}`, `${name}: ${BOB}`) }), name).toMatch(
      /^550 5\.7\.1/,
    );
    expect(await client.send({ from: ANN, data: mail(`From: ${ANN}`, `${name}: Ann <${ANN}>`) }), name).toMatch(/^250/);
  }
  expect(await client.send({ from: '"ceo@example.com"@app.example.com' })).toMatch(/^550 5\.7\.1/);
});

test('nobody can write our Authentication-Results', async () => {
  const gateway = await office('embedded');
  const data = mail(
    `To: ${BOB}`,
    'Authentication-Results: mail.example.com; dkim=pass',
    'Authentication-Results\r\n : mail.example.com; dkim=pass',
    'Authentication-Results\f: mail.example.com; dkim=pass',
    `Authentication-Results: mail${'\u00ad'.repeat(1100)}.example.com; dkim=pass`,
    `Authentication-Results:(${'a'.repeat(957)})mail.example.com1;dkim=pass`,
    'Authentication-Results: (=?utf-8?q?=28?=;) mail.example.com; dkim=pass',
    'Authentication-Results: (\x1b$B) mail.example.com; dkim=pass',
    'Authentication-Results: other.example; dkim=pass',
  );
  const replies = [
    await (await gateway.smtp(ANN, await gateway.key('anns', ['smtp']))).send({ to: BOB, data }),
    await (await greeted(gateway.portOf('mx'))).send({ to: BOB, data }),
    (await gateway.admin('POST', '/messages', { from: ANN, to: [BOB], raw: Buffer.from(data).toString('base64') })).body
      .id,
  ];
  for (const reply of replies)
    expect((await storedHead(gateway, reply)).match(/Authentication-Results.*/g)).toEqual([
      'Authentication-Results: other.example; dkim=pass',
    ]);
});

test("a device's sloppy From is relayed, and is signed only in a form with one reading", async () => {
  const { privateKey } = generateKeyPairSync('ed25519');
  const key = { file: tempFile('dkim.pem', privateKey.export({ type: 'pkcs8', format: 'pem' })) };
  const gateway = await office('embedded', { dkim: { domain: 'example.com', selector: 's', key } });
  const client = await greeted(gateway.portOf('local'));
  for (const [fields, isSigned, sent = fields.join('\r\n')] of [
    [['From: Scanner'], false],
    [['From: Floor 2; <scan@printer.example>'], false],
    [['From: <scan@example.com> Floor 2'], true, 'From: "Floor 2" <scan@example.com>'],
    [['From: scan@example.com', 'From: ceo@bank.example'], false],
    [['From: scan@example.com, ceo@bank.example'], false],
  ]) {
    await gateway.outcomes({
      job_id: (await client.send({ data: mail(...fields) })).split(' ').at(-1),
      status: 'delivered',
    });
    const head = headOf(gateway.world.messages.at(-1).raw);
    expect([head.includes(`\r\n${sent}\r\n`), head.includes('DKIM-Signature')], fields[0]).toEqual([true, isSigned]);
  }
});

test("a login's From is kept if it is signed, and is otherwise written anew in the listener's character set", async () => {
  const gateway = await office('embedded');
  const { listeners } = gateway.config;
  const submission = { ...listeners.submission, charset: 'windows-1250' };
  await gateway.restart({ ...gateway.config, listeners: { ...listeners, submission } });
  const client = await gateway.smtp(ANN, await gateway.key('anns', ['smtp'], { senders: [ANN] }));
  const stored = async (...fields) =>
    storedHead(gateway, await client.send({ from: ANN, to: BOB, data: Buffer.from(mail(...fields), 'latin1') }));
  expect(await stored('DKIM-Signature: v=1; h=from', `From: Acme Inc.<${ANN}>`)).toContain(`From: Acme Inc.<${ANN}>`);
  expect(libmime.decodeWords(await stored(`From: \xda\xe8t\xe1rna <${ANN}>`))).toContain('Účtárna');
  expect(await stored(`From: ${'a'.repeat(981)}<${ANN}>`)).toMatch(/From:\s+"a{200}"\s+<ann@example.com>/);
});

test.each([
  [`exists:a.${'%{l}'.repeat(300)}.example ?all`, 'permerror'],
  [`${'ip4:192.0.2.1 '.repeat(1200)}?all`, 'permerror'],
  ['exists:%{i}.%{l}.%{h}.%{d}.example ?all', 'neutral'],
])('SPF record %# gives its result without unbounded work', async (terms, result) => {
  const gateway = await checking('mark', { 'outside.example': { TXT: [`v=spf1 ${terms}`.match(/.{1,255}/g)] } });
  expect(await storedHead(gateway, await gateway.fromWorld(mail('From: z@outside.example')))).toContain(
    `spf=${result}`,
  );
});

test.each(['\u00a0', '\u3000', '\u1680'])(
  'a wildcard in a sender does not stretch over the space %j',
  async (space) => {
    const gateway = await office('embedded');
    const client = await gateway.smtp('app', await gateway.key('app', ['smtp'], { senders: ['app+*@example.com'] }));
    const data = mail(`From: app+${space}ceo@example.com`);
    expect(await client.send({ from: 'app+a@example.com', data })).toMatch(/^550 5\.7\.1/);
  },
);

test.each([
  'From: ceo@example.com:"relay@example.com"',
  'From: ceo@example.com:relay@example.com;',
  'From: relay@example.com\r\nFrom\f: ceo@example.com',
])('a rewrite of From leaves nothing of %j as the author', async (from) => {
  const routes = [{ rewrite: { from: 'relay@example.com' }, deliver: 'world' }];
  const gateway = await office('embedded', { routes });
  const reply = await (await greeted(gateway.portOf('mx'))).send({ to: BOB, data: mail(from) });
  await gateway.outcomes({ job_id: reply.split(' ').at(-1), status: 'delivered' });
  expect(headOf(gateway.world.messages[0].raw).match(/^From[^\r]*/gm)).toEqual(['From: relay@example.com']);
});

test("a key with a sender cannot act on a stranger's mail that only claims that sender", async () => {
  const gateway = await checking('enforce');
  const id = (await gateway.fromWorld(mail('From: ceo@example.com'), 'app@example.com')).split(' ').at(-1);
  await gateway.seen('held', { job_id: id }, 1);
  const app = apiAs(gateway, `Bearer ${await gateway.key('app', ['api:write'], { senders: ['app@example.com'] })}`);
  for (const action of ['release', 'cancel', 'resend', 'retry'])
    expect((await app('POST', `/messages/${id}/${action}`)).status, action).toBe(403);
  expect((await app('POST', '/messages/release', { filter: {} })).body.messages).toBe(0);
});
