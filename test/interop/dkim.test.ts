import { expect, test } from 'vitest';
import { verifySignatures } from '../../lib/content/dkim-verifier.js';
import { parseFields } from '../../lib/mail/fields.js';
import { splitAtBlankLine } from '../../lib/mail/head.js';
import { bytesOf } from '../../lib/util/bytes.js';
import { headOf } from '../support/basics.js';
import { greeted, idIn, sendMail } from '../support/client.js';
import { corpus } from '../support/corpus.js';
import { dnsServer } from '../support/daemons.js';
import { dkimKey, pythonDkim } from '../support/dkim.js';
import { rig } from '../support/rig.js';
import { upstream } from '../support/upstream.js';

const authored = () => corpus().filter(({ data }) => /^from[ \t]*:/im.test(headOf(data)));

test('python3-dkim verifies our RSA and Ed25519 signatures on every corpus message', async () => {
  const keys = [await dkimKey('us.example', 'rsa'), await dkimKey('us.example', 'ed25519')];
  const server = await upstream({ hide8BITMIME: true });
  const gateway = await rig('embedded', {
    to: { ...server.destination, dkim: keys.map(({ config }) => config), rewrite: { subjectPrefix: '[ext]' } },
  });
  // A From with two bare addresses, or with a comment inside its address, has no one reading and so goes unsigned.
  const messages = authored().filter(({ data }) => !/^from *:.*(@[\w.]+ \w+@|<[^>\n]*\()/im.test(headOf(data)));
  for (const [index, { data }] of messages.entries()) await gateway.send({ to: `${index}@example.org`, data });
  await gateway.outcomes({ status: 'delivered' }, messages.length);
  const records = { ...keys[0].records, ...keys[1].records };
  const results = await pythonDkim(
    { records },
    server.messages.map(({ raw }) => raw),
  );
  const failures = results
    .map((result, index) => [messages[Number.parseInt(server.messages[index].to[0], 10)].name, result])
    .filter(([, result]) => String(result) !== 'true,true');
  expect(failures).toEqual([]);
  expect(await pythonDkim({ records }, [Buffer.concat([server.messages[0].raw, Buffer.from('x\r\n')])])).not.toEqual([
    [true, true],
  ]);
});

test.each([
  ['rsa', 'relaxed/simple'],
  ['rsa', 'simple/relaxed'],
  ['ed25519', 'relaxed/relaxed'],
])(
  "we verify python3-dkim's %s %s signature on every corpus message that it can sign",
  async (type, canonicalization) => {
    const { records, signer } = await dkimKey('them.example', type);
    const routes = ['pass', 'fail', 'none'].map((name) => ({ name, match: { dkim: name }, deliver: 'out' }));

    const gateway = await rig('embedded', {
      listener: { domains: 'example.org', verify: 'mark' },
      dnsServers: await dnsServer(records),
      routes,
    });
    const messages = authored();
    const signatures = await pythonDkim(
      { ...signer, canonicalization },
      messages.map(({ data }) => data),
    );
    const signed = messages.flatMap(({ name, data }, index) =>
      signatures[index].error ? [] : { name, data: Buffer.concat([Buffer.from(signatures[index]), data]) },
    );
    expect(signed.length).toBeGreaterThan(0.85 * messages.length);
    const client = await greeted(gateway.port);
    const routeOf = async (data) => (await gateway.outcomes({ job_id: idIn(await client.send({ data })) }))[0].route;
    for (const { name, data } of signed) expect(await routeOf(data), name).toBe('pass');
    expect(await routeOf(Buffer.concat([signed[0].data, Buffer.from('x\r\n')]))).toBe('fail');
    const [partial] = await pythonDkim({ ...signer, length: true }, [messages[0].data]);
    expect(await routeOf(`${partial}${messages[0].data}Pay me.\r\n`)).toBe('none');
  },
);

test("top-level keys sign our own domains' mail, and never a stranger's", async () => {
  const { config, records } = await dkimKey('us.example', 'rsa');
  const server = await upstream();
  const listeners = { main: { port: 0 }, mx: { port: 0, domains: 'example.org' } };
  const gateway = await rig('embedded', { to: server.destination, dkim: config, listeners });
  for (const [listener, from] of [
    ['main', 'a@mail.us.example'],
    ['main', 'a@notus.example'],
    ['mx', 'a@us.example'],
  ]) {
    await gateway.outcomes({
      job_id: await sendMail(gateway.running.listeners[listener].port, { data: `From: ${from}\r\n\r\nHi.\r\n` }),
    });
  }
  expect(
    await pythonDkim(
      { records },
      server.messages.map(({ raw }) => raw),
    ),
  ).toEqual([[true], [false], [false]]);
});

test('a form feed or a byte 0xA0 in a field is no white space to the signature', async () => {
  const { config, records } = await dkimKey('us.example', 'rsa');
  const server = await upstream();
  const gateway = await rig('embedded', { to: { ...server.destination, dkim: config } });
  await gateway.send({ data: 'From: jo@us.example\r\nSubject: a\f\vb à c\r\n\r\nHi.\r\n' });
  await gateway.outcomes({ status: 'delivered' });
  expect(String(server.messages[0].raw)).toContain('a\f\vb à c');
  const { raw } = server.messages[0];
  const resultOf = async (message) => {
    const { head, body } = await splitAtBlankLine(bytesOf(message));
    return (await verifySignatures(parseFields(head), body, async (name) => [records[name]], Date.now()))[0].result;
  };
  expect([await resultOf(raw), await resultOf(Buffer.from(String(raw).replace('\f\v', ' ')))]).toEqual([
    'pass',
    'fail',
  ]);
});
