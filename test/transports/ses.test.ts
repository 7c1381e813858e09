import { randomBytes } from 'node:crypto';
import startSesEmulator from 'aws-ses-v2-local';
import { simpleParser } from 'mailparser';
import { expect, onTestFinished, test } from 'vitest';
import { classifySesError } from '../../lib/transports/ses/errors.js';
import { bodyOf, certificate, freePort, headOf } from '../support/basics.js';
import { rig } from '../support/rig.js';
import { strictSes } from '../support/strict-ses.js';

async function setUp(settings = {}, delays = '1h') {
  const ses = await strictSes();
  return { ses, gateway: await rig('embedded', { to: { ...ses.destination, ...settings }, retry: { delays } }) };
}

test('51 recipients go in two calls, tagged with the id', async () => {
  const { ses, gateway } = await setUp({
    configurationSet: 'events',
    identityArn: 'arn:aws:ses:us-east-1:1:identity/example.com',
  });
  const id = await gateway.send({ to: Array.from({ length: 51 }, (_, index) => `user${index}@example.org`) });
  const [event] = await gateway.outcomes({ status: 'delivered' }, 51);
  expect(event.remote_id).toMatch(/^ses-/);
  expect(ses.messages.map(({ to }) => to.length).sort()).toEqual([1, 50]);
  expect(ses.messages[0].input).toMatchObject({
    'Tags.member.1.Value': id,
    ConfigurationSetName: 'events',
    SourceArn: expect.stringMatching(/^arn:/),
  });
});

test('ordinary mail is repaired, and only an impossible recipient bounces', async () => {
  const { ses, gateway } = await setUp();
  const data = [
    'DKIM-Signature: v=1; b=abc',
    'X-SES-CONFIGURATION-SET: stolen',
    'Message-ID: <one@example.com>',
    'Message-Id: <two@example.com>',
    'From: Doe, Jo <j@example.com>',
    'To: Roe, Al <al@bücher.example>, jörg@example.org',
    'Cc: Poe, Ed <ed@example.org>, "Zoe, Z" <z@example.org>',
    ': nameless',
    'Subject: Grüße',
    'Content-Type: text/plain; charset=utf-8',
    '',
    `Schön ${'x'.repeat(5000)}`,
  ].join('\r\n');
  await gateway.send({ from: '', to: ['al@bücher.example', 'jörg@example.org'], data });
  expect(await gateway.outcomes({}, 2)).toMatchObject([{ status: 'delivered' }, { status: 'bounced' }]);
  const [{ from, to, raw }] = ses.messages;
  expect([from, to]).toEqual(['postmaster@example.com', ['al@xn--bcher-kva.example']]);
  expect(headOf(raw)).toContain('From: "Doe, Jo" <j@example.com>');
  expect(headOf(raw)).toContain('Cc: "Poe, Ed" <ed@example.org>, "Zoe, Z" <z@example.org>');
  expect(headOf(raw)).not.toMatch(/stolen|two@/);
  expect(await simpleParser(raw)).toMatchObject({ subject: 'Grüße', text: `Schön ${'x'.repeat(5000)}\n` });
});

test('12 MB goes through version 2', async () => {
  const { ses, gateway } = await setUp();
  const body = `${randomBytes(9_000_000).toString('base64').replace(/.{76}/g, '$&\r\n')}\r\n`;
  await gateway.send({ data: `Subject: big\r\n\r\n${body}` });
  await gateway.outcomes({ status: 'delivered' });
  expect(ses.messages[0].version).toBe(2);
  expect(bodyOf(ses.messages[0].raw).equals(Buffer.from(body))).toBe(true);
});

test.each([
  ['Throttling', 'Maximum sending rate exceeded.', 'deferred'],
  ['Throttling', 'Daily message quota exceeded.', 'deferred'],
  ['AccountSendingPausedException', 'Paused', 'deferred'],
  ['AccessDenied', 'No', 'deferred'],
  ['SomethingNew', 'Who knows', 'deferred'],
  ['MessageRejected', 'Email address is not verified.', 'deferred'],
  ['MessageRejected', 'Message contains a virus.', 'bounced'],
])('%s (%s) is %s, after one call', async (name, message, status) => {
  const { ses, gateway } = await setUp();
  ses.fail = () => ({ name, message });
  await gateway.send({ from: '' });
  expect(await gateway.outcomes()).toMatchObject([{ status, smtp_response: `${name}: ${message}` }]);
  expect(ses.calls).toBe(1);
});

test('after a reset, the retry is ours and is flagged', async () => {
  const { ses, gateway } = await setUp({}, '100ms');
  ses.fail = () => ses.calls === 1 && 'reset';
  await gateway.send();
  expect(await gateway.outcomes({ status: 'delivered' })).toMatchObject([{ attempt: 1, possible_duplicate: true }]);
  expect(ses.calls).toBe(2);
});

test('an emulator that we did not write takes our calls', async () => {
  const port = await freePort();
  const server = await (startSesEmulator.default ?? startSesEmulator)({ host: '127.0.0.1', port });
  onTestFinished(() => void server.close());
  const gateway = await rig('embedded', { to: { type: 'ses', endpoint: `http://127.0.0.1:${port}` } });
  await gateway.send({ data: 'To: user@example.org\r\nSubject: Through SES\r\n\r\nHi.\r\n' });
  await gateway.outcomes({ status: 'delivered' });
  expect(await (await fetch(`http://127.0.0.1:${port}/store`)).json()).toMatchObject({
    emails: [{ subject: 'Through SES' }],
  });
});

const statusesOf = (events) => events.map(({ status }) => status);

test('an address that SES cannot read harms no other, in the envelope or in the header', async () => {
  const { ses, gateway } = await setUp();
  ses.fail = ({ to }) =>
    to.includes('odd@example.org') && { name: 'InvalidParameterValue', message: 'Illegal address' };
  const to = ['a@example.org', 'a@my_host.example.com', 'root@10.0.0.5', 'odd@example.org', 'b@example.org'];
  await gateway.send({
    to,
    data: 'Cc: a@my_host.example.com, c@example.org\r\nReply-To: root@10.0.0.5\r\n\r\nHi.\r\n',
  });
  expect(statusesOf(await gateway.outcomes({}, 5))).toEqual([
    'delivered',
    'bounced',
    'bounced',
    'bounced',
    'delivered',
  ]);
  expect(ses.messages.flatMap((each) => each.to)).toEqual(['a@example.org', 'b@example.org']);
});

test.each([
  ['b@example.org', 'ses', ['delivered', 'deferred']],
  ['Bea <B@example.org>, c@exa...', 'ses', ['delivered', 'deferred']],
  ['app@example.com', 'spare', ['delivered', 'delivered']],
  ['"b@example.org" <author@example.com>, b@example.org', 'spare', ['delivered', 'delivered']],
])('when SES has not verified %s, the mail goes by %s', async (named, destination, statuses) => {
  const ses = await strictSes();
  const message = `Email address is not verified. The following identities failed the check in region US-EAST-1: ${named}`;
  ses.fail = ({ to }) => to.includes('b@example.org') && { name: 'MessageRejected', message };
  const out = { type: 'pool', members: ['ses', 'spare'] };
  const gateway = await rig('embedded', {
    destinations: { ses: ses.destination, spare: { type: 'archive' }, out },
    retry: { delays: '1h' },
  });
  await gateway.send({ to: ['a@example.org', 'b@example.org'] });
  expect(await gateway.outcomes({}, 2)).toMatchObject(statuses.map((status) => ({ status, destination })));
});

test('a role that cannot be assumed is a fault, so a pool passes on', async () => {
  const ses = { ...(await strictSes()).destination, roleArn: 'arn:aws:iam::111122223333:role/send' };
  const out = { type: 'pool', members: ['ses', 'spare'] };
  const gateway = await rig('embedded', { destinations: { ses, spare: { type: 'archive' }, out } });
  await gateway.send();
  expect(await gateway.outcomes()).toMatchObject([{ status: 'delivered', destination: 'spare' }]);
});

test('only a time-out in connecting leaves no doubt', () => {
  const timeOut = (message, code) => Object.assign(new Error(message), { name: 'TimeoutError', code });
  const late = 'the request socket did not establish a connection with the server within the configured timeout';
  expect(
    [timeOut(late), timeOut('socket hang up', 'ECONNRESET')].map((error) => classifySesError(error).uncertain),
  ).toEqual([false, true]);
});

test('a socket that has lain idle is not used again', async () => {
  const { ses, gateway } = await setUp();
  for (const idle of [0, 0, 60_000]) {
    gateway.skip(idle);
    await gateway.outcomes({ job_id: await gateway.send(), status: 'delivered' });
  }
  const [first, second, third] = ses.messages.map(({ clientPort }) => clientPort);
  expect([second === first, third === first]).toEqual([true, false]);
});

test("an unauthenticated client's mail leaves under fallbackFrom, or not at all", async () => {
  const ses = await strictSes();
  const config = { to: ses.destination, listener: { domains: 'example.org' }, retry: { delays: '1h' } };
  const gateway = await rig('embedded', config);
  const data = 'From: The Boss <ceo@example.com>\r\nFrom: cfo@example.com\r\nSender: cto@example.com\r\n\r\nPay.\r\n';
  await gateway.outcomes({ job_id: await gateway.send({ from: 'ceo@example.com', data }), status: 'delivered' });
  const [{ from, raw }] = ses.messages;
  expect([from, headOf(raw).match(/^(From|Sender|Reply-To):.*/gm)]).toEqual([
    'postmaster@example.com',
    ['From: "The Boss (ceo@example.com)" <postmaster@example.com>', 'Reply-To: The Boss <ceo@example.com>'],
  ]);
  await gateway.restart({ ...config, to: { ...ses.destination, fallbackFrom: undefined } });
  expect(await gateway.outcomes({ job_id: await gateway.send({ data }) })).toMatchObject([
    { status: 'deferred', smtp_response: expect.stringContaining('fallbackFrom') },
  ]);
});

test("a destination's own DKIM key never signs an unauthenticated client's From", async () => {
  const to = { type: 'archive', dkim: { domain: 'example.com', selector: 's', key: certificate().key } };
  const routes = [
    { match: { to: 'ours@*' }, rewrite: { from: 'list@example.com' }, deliver: 'out' },
    { deliver: 'out' },
  ];
  const gateway = await rig('embedded', { to, routes, listener: { domains: 'example.org' } });
  await gateway.send({
    to: ['ours@example.org', 'user@example.org'],
    data: 'From: list@example.com, ceo@example.com\r\n\r\nPay.\r\n',
  });
  await gateway.outcomes({}, 2);
  const signed = Object.values(await gateway.archived()).filter((raw) => /^DKIM-Signature/m.test(raw));
  expect(signed.map((raw) => /^From:.*/m.exec(raw)[0])).toEqual(['From: list@example.com']);
});

test("a part's repeated Content-Type is left out, however long it is", async () => {
  const { ses, gateway } = await setUp();
  const part = `Content-Type: text/plain\r\nContent-Type: text/html; a=\xe9${";\r\n b*=x''a".repeat(2000)}\r\n\r\nHi.`;
  const data = `Content-Type: multipart/mixed; boundary=b\r\n\r\n--b\r\n${part}\r\n--b--\r\n`;
  await gateway.outcomes({ job_id: await gateway.send({ data }), status: 'delivered' });
  expect(String(bodyOf(ses.messages[0].raw))).toBe('--b\r\nContent-Type: text/plain\r\n\r\nHi.\r\n--b--\r\n');
});
