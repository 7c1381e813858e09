import { expect, test } from 'vitest';
import { headOf } from '../support/basics.js';
import { greeted, idIn } from '../support/client.js';
import { dnsServer } from '../support/daemons.js';
import { dkimKey, pythonDkim } from '../support/dkim.js';
import { BACKENDS, rig } from '../support/rig.js';
import { upstream } from '../support/upstream.js';

const RECORDS = {
  'good.example': 'v=spf1 ip4:127.0.0.0/8 -all',
  'sub.good.example': 'v=spf1 include:good.example -all',
  '_dmarc.good.example': 'v=DMARC1; p=reject',
  'strict.example': 'v=spf1 -all',
  'sub.strict.example': 'v=spf1 ip4:127.0.0.1 -all',
  '_dmarc.strict.example': 'v=DMARC1; p=reject; aspf=s',
  '_dmarc.wary.example': 'v=DMARC1; p=quarantine',
  'bare.example': 'v=spf1 ip4:192.0.2.1 -all',
};
const mail = (author, more = '') => `${more}From: ${author}\r\nSubject: Hi\r\n\r\nHi.\r\n`;

test.each(BACKENDS)('%s: enforces SPF and DMARC in the conversation', async (kind) => {
  const { records, signer } = await dkimKey('strict.example', 'rsa');
  const dnsServers = await dnsServer({ ...RECORDS, ...records });
  const gateway = await rig(kind, { listener: { domains: 'example.org', verify: 'enforce' }, dnsServers });
  const [signature] = await pythonDkim(signer, [mail('a@strict.example')]);
  const client = await greeted(gateway.port);
  for (const [from, data, reply] of [
    ['a@good.example', mail('a@good.example'), /^250/],
    ['a@sub.good.example', mail('a@good.example'), /^250/],
    ['a@bare.example', mail('a@good.example'), /^550 5.7.1 DMARC failed for good.example/],
    ['a@sub.strict.example', mail('a@strict.example'), /^550 5.7.1 DMARC/],
    ['a@bare.example', mail('a@strict.example', signature), /^250/],
    ['a@bare.example', mail('a@bare.example'), /^550 5.7.23 SPF failed/],
    ['a@good.example', mail('a@good.example', 'From: boss@strict.example\r\n'), /^550 5.7.1 From must/],
    ['a@silent.example', mail('a@silent.example'), /^250/],
    ['a@down.invalid', mail('a@good.example'), /^451 4.7.24/],
    ['a@good.example', mail('a@down.invalid'), /^451 4.7.24/],
  ]) {
    expect(await client.send({ from, data }), `${from} ${data}`).toMatch(reply);
  }
  const held = idIn(await client.send({ from: 'a@good.example', data: mail('a@wary.example') }));
  await gateway.seen('held', { job_id: held, reason: 'DMARC failed for wary.example' });
});

test('marks mail for the routes and the next hop, and removes results forged in our name', async () => {
  const server = await upstream();
  const routes = [{ name: 'suspect', match: { spf: ['fail', 'softfail'], dmarc: 'fail' }, deliver: 'out' }];
  const gateway = await rig('embedded', {
    listener: { domains: 'example.org', verify: 'mark' },
    dnsServers: await dnsServer(RECORDS),
    to: server.destination,
    routes,
  });
  const names = ['gateway.test', '"GATEWAY.test." 1', '(a; (b)) gateway.test', 'other.test'];
  await gateway.send({
    from: 'a@bare.example',
    data: mail('a@good.example', names.map((name) => `Authentication-Results: ${name}; dmarc=pass\r\n`).join('')),
  });
  await gateway.outcomes({ route: 'suspect' });
  expect(
    headOf(server.messages[0].raw)
      .replaceAll('\r\n\t', ' ')
      .match(/(?<=Authentication-Results: ).*/g),
  ).toEqual([
    'gateway.test; spf=fail smtp.mailfrom=bare.example; dkim=none; dmarc=fail header.from=good.example',
    'other.test; dmarc=pass',
  ]);
});
