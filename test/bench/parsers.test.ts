// How long one input keeps everyone else waiting. PLACE, PIECE and SHARE (0.1 or 1) choose among the cases.

import { generateKeyPairSync } from 'node:crypto';
import { once } from 'node:events';
import { createServer as createHttpServer } from 'node:http';
import { connect, createServer } from 'node:net';
import { describe, expect, onTestFinished, test } from 'vitest';
import { pause } from '../../lib/util/async.js';
import { MESSAGES, PIECES, repeat } from '../support/awkward-input.js';
import { SMIME } from '../support/awkward-smime.js';
import { certFile, certificate, freePort, listen, tempFile } from '../support/basics.js';
import { postern } from '../support/cli.js';
import { greeted, plain } from '../support/client.js';
import { literal, talkTo } from '../support/imap.js';
import { resolverFor } from '../support/zone.js';
import { startPostern, startSink } from './tools.js';

const BOX = 'ann@example.com';
const GIVE_UP_MS = 5000;
const { PLACE = '', PIECE, SHARE } = process.env;

/** Keeping a large body would hold up this process, which also measures the waits. */
async function discardingWebhook() {
  const server = createHttpServer((request, response) => request.resume().on('end', () => response.end()));
  onTestFinished(() => void server.close());
  return { destination: { type: 'http', url: `http://127.0.0.1:${await listen(server)}` } };
}

/** One thread, so that any stage's delay shows. Each message is verified, checked for attachments and filed, signed and relayed, and posted. */
async function startGateway(more) {
  const zone = {};
  const [main, mx, imap, http] = [await freePort(), await freePort(), await freePort(), await freePort()];
  const { privateKey } = generateKeyPairSync('ed25519');
  const dkim = {
    domain: 'outside.example',
    selector: 's',
    key: { file: tempFile('key.pem', privateKey.export({ type: 'pkcs8', format: 'pem' })) },
  };
  const hook = await discardingWebhook();
  const talkative = await talkativeServer();
  const gateway = await startPostern(undefined, {
    cores: 1,
    listener: { port: main },
    listeners: {
      main: { port: main, auth: 'optional', insecureAuth: true },
      mx: { port: mx, domains: 'example.com', verify: 'mark' },
      imap: { protocol: 'imap', port: imap, insecureAuth: true },
    },
    defaultDomain: 'example.com',
    dnsServers: await resolverFor(zone),
    destinations: {
      boxes: { type: 'mailbox' },
      out: { ...(await startSink()).destination, dkim },
      hook: { ...hook.destination, json: { to: '$(to.header)', from: '$(from.header)' } },
    },
    routes: [
      { match: { body: 'never' }, drop: true },
      { deliver: ['out', 'hook'], continue: true },
      { deliver: 'boxes', content: { attachments: [{ name: '*.exe', action: 'strip' }] } },
    ],
    retry: { delays: '1d' },
    http: { port: http },
    ...more?.({ hook, talkative }),
  });
  const cli = async (...args) => JSON.parse((await postern([...args, '--json'], { cwd: gateway.cwd })).stdout);
  const { key } = await cli('keys', 'create', 'all', '--scope', 'smtp,imap,api:read,api:write');
  await cli('mailboxes', 'create', BOX);
  const api = (method, path, body) =>
    fetch(`http://127.0.0.1:${http}/api/v1${path}`, { method, headers: { authorization: `Bearer ${key}` }, body }).then(
      (answer) => answer.text(),
      String,
    );
  const inbox = async () => {
    const client = await talkTo(imap);
    for (const command of [`LOGIN ${BOX} ${key}`, 'SELECT INBOX']) await client.imap(command);
    return client;
  };
  return { ...gateway, main, mx, http, key, api, inbox, zone, talkative };
}

/** The longest that another client waited for /healthz while the work ran. */
async function longestWait({ http }, work) {
  let [isDone, longest] = [false, 0];
  const working = work().finally(() => (isDone = true));
  working.catch(() => undefined);
  while (!isDone) {
    const start = performance.now();
    const answer = await fetch(`http://127.0.0.1:${http}/healthz`, { signal: AbortSignal.timeout(GIVE_UP_MS) }).catch(
      () => undefined,
    );
    longest = Math.max(longest, performance.now() - start);
    if (!answer && longest >= GIVE_UP_MS - 10) return Number.POSITIVE_INFINITY;
    await answer?.text();
    await pause(2);
  }
  await working;
  return Math.round(longest);
}

/** From a stranger and from a device, and then read as web mail and a mail program would. */
async function sendAndRead(gateway, text) {
  const data = Buffer.from(`${text.replaceAll('\r\n.', '\r\n..')}.\r\n`, 'latin1');
  return async () => {
    for (const port of [gateway.mx, gateway.main]) {
      const client = await greeted(port);
      await client.begin({ from: 'z@outside.example', to: BOX });
      client.socket.write(data);
      const [, id] = /queued as (\w+)/.exec(await client.reply()) ?? [];
      client.socket.destroy();
      const isOpen = async () =>
        !/"state":"(?!queued)/.test(await gateway.api('GET', `/messages/${id}`)) ||
        /"state":"queued"/.test(await gateway.api('GET', `/messages/${id}`));
      for (let tries = 0; id && tries < 6000 && (await isOpen()); tries++) await pause(10);
    }
    const [latest] = JSON.parse(
      await gateway.api('GET', `/mailboxes/${BOX}/messages?search=absent-word&limit=1`),
    ).items;
    const { uid } = latest ?? JSON.parse(await gateway.api('GET', `/mailboxes/${BOX}/messages?limit=1`)).items[0] ?? {};
    for (const rest of uid ? ['', '/html', '/thread'] : [])
      await gateway.api('GET', `/mailboxes/${BOX}/messages/${uid}${rest}`);
    const client = await gateway.inbox();
    for (const command of [
      'FETCH * (ENVELOPE BODYSTRUCTURE BODY.PEEK[HEADER.FIELDS (TO)])',
      'SEARCH TO absent SENTON 1-Jan-2020',
      'STORE 1:* +FLAGS.SILENT \\Deleted',
      'CLOSE',
      'LOGOUT',
    ])
      client.socket.write(`t ${command}\r\n`);
    // Searching a large answer for its end would hold up this process, which also measures the waits.
    await once(client.socket.removeAllListeners('data').resume(), 'close');
  };
}

const smtpLine = (start) => ({
  limit: 16_000,
  pieces: PIECES.filter((piece) => !piece.includes('\n')),
  work: (gateway, text) => async () => {
    const client = await greeted(gateway.mx);
    if (start.startsWith('RCPT')) await client.command('MAIL FROM:<>');
    // Sent ahead, as many as a client may get wrong in a row.
    client.socket.write(`${start}${text}\r\n`.repeat(19), 'latin1');
    for (let count = 0; count < 19; count++) await client.reply();
    client.socket.destroy();
  },
});
const imapCommand = (start, pieces) => ({
  limit: 1_000_000,
  pieces,
  work: (gateway, text) => async () => {
    const client = await gateway.inbox();
    for (let count = 0; count < 3; count++) await client.imap('APPEND INBOX {12+}\r\nSubject: a\r\n');
    await client.imap(`${start}${text}1`);
    client.socket.destroy();
  },
});
const apiBody = (path, limit, pieces, bodyOf) => ({
  limit,
  pieces,
  work(gateway, text) {
    const body = Buffer.from(bodyOf(text));
    return () => gateway.api('POST', path, body);
  },
});
const overHttp = (limit, pieces, framed) => ({
  limit,
  pieces,
  work: (gateway, text) => async () => {
    const socket = connect(gateway.http, '127.0.0.1').resume();
    socket.write(framed(text));
    await once(socket, 'close').catch(() => undefined);
  },
});
const draft = (fields) => JSON.stringify({ from: BOX, to: [BOX], ...fields });
const DRAFTS = `/mailboxes/${BOX}/drafts`;

const SMIME_STEPS = () => ({
  limits: { attachmentSize: '50MB' },
  smime: {
    ca: { file: certFile('ca.pem') },
    identities: { 'alice@example.com': certificate('alice') },
    certificates: { [BOX]: { file: certFile('bob.pem') } },
  },
  routes: [
    { match: { smime: 'untrusted', subject: 'never' }, drop: true },
    {
      deliver: 'out',
      rewrite: { from: 'alice@example.com' },
      content: { sign: true, encrypt: 'hold' },
      continue: true,
    },
    { deliver: 'boxes', content: { decrypt: true, verify: 'mark', attachments: [{ name: '*.exe', action: 'strip' }] } },
  ],
});

const WEBHOOKS = ({ hook: { destination } }) => ({
  destinations: {
    parsed: destination,
    form: { ...destination, form: { a: '$(body)', b: '$(body){[none]i}' }, query: { a: '$(body)' } },
    xml: { ...destination, text: '<a>$(body)</a>', headers: { 'content-type': 'text/xml' } },
  },
  routes: [{ deliver: ['parsed', 'form', 'xml'] }],
});

/** An SMTP server whose greeting is whatever text it has been given. */
async function talkativeServer() {
  const self = { text: '' };
  const server = createServer((socket) =>
    socket
      .on('error', () => undefined)
      .end(self.text)
      .resume(),
  );
  onTestFinished(() => void server.close());
  return Object.assign(self, { destination: { type: 'smtp', host: '127.0.0.1', port: await listen(server) } });
}

const sending = (places, config) =>
  Object.fromEntries(
    Object.entries(places).map(([name, place]) => [
      name,
      { ...place, config, work: (gateway, _, piece, size) => sendAndRead(gateway, place.make(piece, size)) },
    ]),
  );

const PLACES = {
  ...sending(MESSAGES),
  ...sending(SMIME, SMIME_STEPS),
  ...sending({ 'text for webhooks': { ...MESSAGES.text, pieces: ['\x01', '<', '\xe9', 'a '] } }, WEBHOOKS),
  "a server's replies": {
    limit: 10_000_000,
    pieces: ['\n', 'a ', '220-a\r\n', '250 a\r\n'],
    async work(gateway, text) {
      gateway.talkative.text = text;
      return sendAndRead(gateway, 'From: z@outside.example\r\n\r\nHi.\r\n');
    },
    config: ({ talkative }) => ({ destinations: { out: talkative.destination }, routes: [{ deliver: 'out' }] }),
  },
  'an SPF record': {
    limit: 3900,
    pieces: ['a', '%{l}', 'a.'],
    work(gateway, text) {
      gateway.zone['outside.example'] = { TXT: [`v=spf1 exists:a.${text}! ?all`.match(/.{1,255}/g)] };
      return sendAndRead(gateway, 'From: z@outside.example\r\n\r\nHi.\r\n');
    },
  },
  'the terms of an SPF record': {
    limit: 15_900,
    pieces: [
      'ptr ',
      `ptr:${'%{l}'.repeat(15)} `,
      'ip4:192.0.2.1 ',
      `a=${'%{d}'.repeat(15)} `,
      `a=${'%{l1r-}'.repeat(15)} `,
    ],
    work(gateway, text) {
      gateway.zone['outside.example'] = { TXT: [`v=spf1 ${text}include:outside.example`.match(/.{1,255}/g)] };
      return sendAndRead(gateway, 'From: z@outside.example\r\n\r\nHi.\r\n');
    },
  },
  'a search of stored mail': {
    limit: 3900,
    pieces: ['a', 'ab'],
    async work(gateway, text, piece) {
      const client = await gateway.inbox();
      for (const size of [...Array(20).fill(31_000), 3_000_000])
        await client.imap(`APPEND INBOX ${literal(`\r\n${repeat(piece, size)}`)}`);
      return () => client.imap(`SEARCH BODY ${text.slice(text.length / 2)}z${text.slice(text.length / 2)}`);
    },
  },
  'many keywords': {
    limit: 500,
    pieces: ['k'],
    async work(gateway, { length }) {
      const client = await gateway.inbox();
      for (let count = 0; count < length; count++) {
        const keywords = Array.from({ length: 50 }, (_, index) => `k${count}-${index}`);
        await client.imap(`APPEND INBOX (${keywords.join(' ')}) ${literal('\r\nHi.')}`);
      }
      return () => client.imap(`SEARCH ${'KEYWORD z '.repeat(999)}ALL`);
    },
  },
  'SMTP EHLO': smtpLine('EHLO '),
  'SMTP MAIL': smtpLine('MAIL FROM:'),
  'SMTP RCPT': smtpLine('RCPT TO:<'),
  'SMTP BDAT': {
    limit: 1_000_000,
    pieces: ['BDAT 1\r\na', 'BDAT 0\r\n', `BDAT 0${' '.repeat(16_000)}a\ra\r\n`],
    work: (gateway, text) => async () => {
      const client = await greeted(gateway.mx);
      for (const line of ['MAIL FROM:<>', `RCPT TO:<${BOX}>`]) await client.command(line);
      await once(client.socket.resume().end(text), 'close').catch(() => undefined);
    },
  },
  'SMTP AUTH': {
    limit: 11_000,
    pieces: PIECES,
    work: (gateway, text) => async () =>
      (await greeted(gateway.main)).command(plain(`${text}@${text.slice(0, 500)}`, 'wrong')),
  },
  'IMAP SEARCH': imapCommand('SEARCH ', [
    '1,',
    '1:*,',
    'ALL ',
    'OR 1 ',
    'TEXT a ',
    'HEADER a b ',
    '(',
    ' ',
    '{0+}\r\n',
  ]),
  'IMAP FETCH': imapCommand('FETCH 1 (', ['FLAGS ', 'BODY[] ', 'ENVELOPE ', 'BODY[1.']),
  'IMAP STORE': imapCommand('STORE 1:* +FLAGS ', ['a ', 'a', '&A']),
  'IMAP CREATE': imapCommand('CREATE ', ['a', 'a/', '&AOk-', '&']),
  'IMAP LIST': imapCommand(`LIST ${'a'.repeat(10_000)} (`, ['b ', '*']),
  'IMAP HEADER.FIELDS': imapCommand('FETCH 1 BODY[HEADER.FIELDS (', ['b ', 'b']),
  'IMAP KEYWORD': imapCommand('SEARCH KEYWORD &', ['-', '&-']),
  'IMAP APPEND': {
    limit: 20_000_000,
    pieces: ['a', 'a,', ';a=b', '=?utf-8?b?4g==?=\xe9', '\r\n ', '\r\nTo: a'],
    work: (gateway, text) => async () => {
      const client = await gateway.inbox();
      for (const name of ['Content-Type', 'From'])
        await client.imap(`APPEND INBOX ${literal(`${name}: ${text}\r\n\r\n`)}`);
      await client.imap('FETCH * (ENVELOPE BODYSTRUCTURE)');
      client.socket.destroy();
    },
  },
  'HTTP pipelining': overHttp(1_000_000, ['GET /api/v1/openapi.json HTTP/1.1\r\nHost: a\r\n\r\n'], String),
  'HTTP chunks': overHttp(
    1_500_000,
    ['1\r\n \r\n'],
    (text) =>
      `POST /api/v1/sign-in HTTP/1.1\r\nHost: a\r\nConnection: close\r\nTransfer-Encoding: chunked\r\n\r\n${text}0\r\n\r\n`,
  ),
  'API sign-in': apiBody('/sign-in', 128_000, ['\u0344\u0316', '\u65e5'], (text) =>
    JSON.stringify({ code: 'a', verifier: 'a', nonce: 'a', redirectUri: `https://a${text}/` }),
  ),
  'API JSON': apiBody(DRAFTS, 66_000_000, ['[', '1,', '{"a":', '"', ' ', '1'], (text) => `{"to":[${text}`),
  'API recipients': apiBody(`/mailboxes/${BOX}/send`, 250_000, PIECES, (text) =>
    draft({ to: text.match(/.{1,2000}/gs) }),
  ),
  'API text': apiBody(DRAFTS, 33_000_000, ['a', 'a ', ' ', '\n', 'é', '='], (text) => draft({ text })),
  'API route test': apiBody('/routes/test', 33_000_000, ['a', '\n', 'é'], (text) => draft({ message: `\n${text}` })),
  'API short field': apiBody('/routes/test', 22_000_000, ['a', '\n', '\u65e5'], (subject) => draft({ subject })),
  'API field names': apiBody(DRAFTS, 66_000_000, ['a'], (text) => {
    const fields = text.match(/.{16400}/g).map((name, index) => `"${name}${10_000 + index}":1`);
    return `{${fields.join()}}`;
  }),
  'API attachment': apiBody(DRAFTS, 66_000_000, ['AAAA', 'A=', '!'], (content) =>
    draft({ attachments: [{ filename: 'a', content }] }),
  ),
};

/** By place. A message of 48 MB takes long, so only the piece that was slowest at a tenth is tried at that size. */
const slowest = new Map();

describe.each(SHARE ? [Number(SHARE)] : [0.1, 1])('at %d of the limit', (share) => {
  const chosen = Object.entries(PLACES).filter(([name]) => new RegExp(PLACE).test(name));
  test.each(chosen)('%s', { timeout: 1_800_000 }, async (name, { limit, pieces, work, config }) => {
    let gateway = await startGateway(config);
    const waits = [];
    for (const piece of PIECE ? [JSON.parse(PIECE)] : (slowest.get(name) ?? pieces)) {
      const wait = await longestWait(gateway, await work(gateway, repeat(piece, limit * share), piece, limit * share));
      waits.push([wait, piece]);
      if (wait < GIVE_UP_MS) continue;
      await gateway.stop('SIGKILL');
      gateway = await startGateway(config);
    }
    waits.sort(([a], [b]) => b - a);
    if (limit > 1_000_000)
      slowest.set(
        name,
        waits.slice(0, 1).map(([, piece]) => piece),
      );
    console.log(
      `WAIT ${name} at ${share}: ${waits
        .slice(0, 4)
        .map(([wait, piece]) => `${wait} ms for ${JSON.stringify(piece.slice(0, 24))}`)
        .join(', ')}`,
    );
    expect(waits[0][0], 'the gateway has stopped answering').toBeLessThan(GIVE_UP_MS);
  });
});
