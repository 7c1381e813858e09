// What a listener needs to stand on the internet: BDAT, proxies, SNI, and asking the server behind it.

import { describe, expect, test } from 'vitest';
import { bodyOf, certificate, until } from '../support/basics.js';
import { greeted, idIn, SmtpClient } from '../support/client.js';
import { rig } from '../support/rig.js';
import { upstream } from '../support/upstream.js';

const ENVELOPE = 'MAIL FROM:<a@example.com>\r\nRCPT TO:<b@example.org>\r\n';
const chunk = (text, last = '') => `BDAT ${text.length}${last}\r\n${text}`;

async function codesFor(client, text, count) {
  client.socket.write(text);
  const codes = [];
  while (codes.length < count) codes.push(Number((await client.reply()).slice(0, 3)));
  return codes;
}

describe('BDAT', () => {
  test('chunks make one message, in which a dot and a command are only text', async () => {
    const server = await upstream();
    const gateway = await rig('embedded', { to: server.destination });
    const client = await greeted(gateway.port);
    const body = `.\r\n..two\r\nQUIT\r\n${'filler\r\n'.repeat(40_000)}end`;
    const chunks = [chunk('Subject: In pie'), chunk(''), chunk(`ces\r\n\r\n${body}`), chunk('', ' LAST')];
    expect(await codesFor(client, ENVELOPE + chunks.join(''), 5)).toEqual([250, 250, 250, 250, 250]);
    await gateway.outcomes({ job_id: idIn(await client.reply()), subject: 'In pieces' });
    expect(String(bodyOf(server.messages[0].raw))).toBe(`${body}\r\n`);
    idIn(await client.send());
  });

  test('thousands of chunks of one byte, sent at once, make one message', async () => {
    const server = await upstream();
    const gateway = await rig('embedded', { to: server.destination });
    const client = await greeted(gateway.port);
    const body = '0123456\r\n'.repeat(800);
    const chunks = [...`Subject: a\r\n\r\n${body}`].map((each) => chunk(each));
    const codes = await codesFor(client, ENVELOPE + chunks.join('') + chunk('', ' LAST'), chunks.length + 3);
    expect(new Set(codes)).toEqual(new Set([250]));
    await gateway.outcomes({ status: 'delivered' });
    expect(String(bodyOf(server.messages[0].raw))).toBe(body);
    idIn(await client.send());
  });

  test('a line with a long gap, and a long path, are refused', async () => {
    const client = await greeted((await rig('embedded')).port);
    const gap = ' '.repeat(15_000);
    expect(await codesFor(client, `BDAT 0${gap}a\ra\r\nMAIL FROM:<a:${gap}x@example.com;>\r\n`, 2)).toEqual([501, 501]);
  });

  test('a refused chunk is skipped, and a message that is broken off is not stored', async () => {
    const gateway = await rig('embedded', { limits: { messageSize: '2KB' } });
    const client = await greeted(gateway.port);
    expect(await codesFor(client, `${chunk('QUIT\r\n', ' LAST')}BDAT x\r\n`, 2)).toEqual([503, 501]);
    const interrupted = `${ENVELOPE}${chunk('Subject: a\r\n')}DATA\r\nRSET\r\n${chunk('x', ' LAST')}`;
    expect(await codesFor(client, interrupted, 6)).toEqual([250, 250, 250, 503, 250, 503]);
    expect(await codesFor(client, ENVELOPE + chunk(`\r\n${'x'.repeat(3000)}`, ' LAST'), 3)).toEqual([250, 250, 552]);
    client.socket.end(`${ENVELOPE}BDAT 100 LAST\r\nSubject: Short\r\n\r\nof its size\r\n`);
    await gateway.seen('connection closed');
    expect([gateway.logged('message accepted'), gateway.logged('message not stored')]).toEqual([[], []]);
  });
});

describe('PROXY', () => {
  const v2 = (hex) => Buffer.from(`0d0a0d0a000d0a515549540a${hex}`, 'hex');
  const behindProxy = { proxies: '127.0.0.1', allow: undefined, domains: 'example.org' };

  test.each([
    ['PROXY TCP4 192.0.2.7 192.0.2.1 5000 25\r\n', '192.0.2.7'],
    ['PROXY TCP6 2001:DB8:0::7 2001:db8::1 5000 25\r\n', '2001:db8::7'],
    [v2('2111000fc0000207c000020113880019040000'), '192.0.2.7'],
    [v2(`21210024${'20010db8000000000000000000000007'.repeat(2)}13880019`), '2001:db8::7'],
    [v2('20000000'), '127.0.0.1'],
  ])('header %# names the client', async (header, address) => {
    const gateway = await rig('embedded', { listener: behindProxy });
    const client = await SmtpClient.open(gateway.port);
    client.socket.write(header);
    expect(await client.reply()).toMatch(/^220/);
    await client.command('EHLO client.test');
    await gateway.seen('message accepted', { job_id: idIn(await client.send()), client: address });
  });

  test('TLS follows it, rules see the client, and no other address can claim to be a proxy', async () => {
    const secure = { port: 0, proxies: '127.0.0.1', tls: 'implicit', certificate: certificate() };
    const listeners = {
      main: { port: 0, proxies: '127.0.0.1', allow: ['10.0.0.0/8', '127.0.0.2'] },
      smtps: { ...secure, auth: 'required' },
      imaps: { ...secure, protocol: 'imap' },
    };
    const gateway = await rig('embedded', { listeners });
    const open = async (name, text, options) => {
      const client = await SmtpClient.open(gateway.running.listeners[name].port, options);
      client.socket.write(text);
      return client;
    };
    const from = (address) => `PROXY TCP4 ${address} 10.0.0.1 5000 25\r\n`;
    expect(await (await open('main', from('192.0.2.7'))).reply()).toMatch(/^554/);
    for (const text of ['EHLO a\r\n', from('10.0.0'), v2('2111000100')])
      expect(await (await open('main', text)).reply()).toBe('closed');
    const direct = await open('main', from('10.0.0.7'), { localAddress: '127.0.0.2' });
    expect(await codesFor(direct, '', 2)).toEqual([220, 500]);
    for (const [name, greeting] of [
      ['smtps', /^220/],
      ['imaps', /^\* OK/],
    ]) {
      const client = await open(name, from('192.0.2.7'));
      await client.secure();
      const said = [];
      client.socket.on('data', (data) => said.push(data));
      await until(() => expect(said.join('')).toMatch(greeting));
    }
  });

  test('a proxy does not make a loopback listener an open relay', async () => {
    await expect(rig('embedded', { listener: { proxies: '127.0.0.1', allow: undefined } })).rejects.toThrow(
      'open relay',
    );
  });
});

test('a client gets the certificate for the name that it asks for, or else the first', async () => {
  const listener = { tls: 'implicit', certificate: certificate('stranger'), certificates: [certificate()] };
  const gateway = await rig('embedded', { listener });
  const namesFor = async (servername) =>
    (
      await SmtpClient.open(gateway.port, { tls: { servername, rejectUnauthorized: false } })
    ).socket.getPeerCertificate().subjectaltname ?? '';
  expect(await namesFor('mail.test')).toContain('DNS:mail.test');
  expect(await namesFor('other.test')).not.toContain('DNS:mail.test');
});

test("the server behind is asked once about each recipient, and its refusal is the client's", async () => {
  const replies = {
    gone: '550 5.1.1 User unknown',
    busy: '451 4.3.0 Directory unavailable',
    relay: '550 5.7.54 Unable to relay',
  };
  const server = await upstream({ onRcpt: (address) => replies[address.split('@')[0]] });
  const gateway = await rig('embedded', {
    to: server.destination,
    listener: { domains: 'example.org', askDestination: 'out' },
  });
  const client = await greeted(gateway.port);
  const ask = async (name) => {
    for (const line of ['RSET', 'MAIL FROM:<a@example.com>']) await client.command(line);
    return client.command(`RCPT TO:<${name}@example.org>`);
  };
  for (const name of ['busy', 'relay']) expect(await ask(name)).toMatch(/^451/);
  const settled = ['250 2.1.5 Ok', '550 5.1.1 User unknown'];
  expect([await ask('jo'), await ask('gone')]).toEqual(settled);
  server.close();
  expect([await ask('jo'), await ask('gone')]).toEqual(settled);
  expect([(await ask('new')).slice(0, 3), server.messages]).toEqual(['451', []]);
});
