import { once } from 'node:events';
import fc from 'fast-check';
import { ImapFlow } from 'imapflow';
import { describe, expect, test } from 'vitest';
import { keysOf } from '../../lib/access/keys.js';
import { attachment, certificate, multipart, pem } from '../support/basics.js';
import { BOX, imapSession, literal, mailServer, talkTo } from '../support/imap.js';
import { BACKENDS } from '../support/rig.js';

const note = (subject, text = 'Hi') => `Subject: ${subject}\r\nMessage-ID: <${subject}@b>\r\n\r\n${text}\r\n`;

describe.each(BACKENDS)('%s', (kind) => {
  test('a mail program reads, waits, searches and files over STARTTLS', async () => {
    const server = await mailServer(kind, { reader: { tls: 'starttls', certificate: certificate() } });
    const file = Buffer.alloc(200_000, 'scan');
    await server.deliver(
      multipart(['Content-Type: text/plain; charset=utf-8', 'Die Überweisung'], attachment('a.bin', file)),
    );
    const tls = { ca: pem('ca.pem'), servername: 'localhost' };
    const client = new ImapFlow({
      host: '127.0.0.1',
      port: server.imapPort,
      doSTARTTLS: true,
      tls,
      auth: { user: BOX, pass: server.key },
      logger: false,
    });
    await client.connect();
    expect((await client.list()).map(({ specialUse }) => specialUse).sort()).toEqual([
      '\\Archive',
      '\\Drafts',
      '\\Inbox',
      '\\Junk',
      '\\Sent',
      '\\Trash',
    ]);
    await client.mailboxOpen('INBOX');
    const { size, source, envelope, bodyStructure } = await client.fetchOne(1, {
      size: true,
      source: true,
      envelope: true,
      bodyStructure: true,
    });
    expect([size, envelope.subject, bodyStructure.childNodes[1].dispositionParameters.filename]).toEqual([
      source.length,
      'Parts',
      'a.bin',
    ]);
    expect(Buffer.concat(await (await client.download(1, '2')).content.toArray()).equals(file)).toBe(true);
    expect(await client.search({ body: 'ÜBERWEIS' })).toEqual([1]);

    await client.mailboxCreate('Büro/2026');
    await client.messageMove('1', 'Büro/2026');
    expect((await server.api('GET', `/messages?folder=${encodeURIComponent('Büro/2026')}`)).items).toMatchObject([
      { subject: 'Parts' },
    ]);
    const arrived = once(client, 'exists');
    void client.idle();
    await server.deliver(note('Second'));
    expect(await arrived).toMatchObject([{ count: 1 }]);
    await client.logout();
  });

  test('marks are shared with the API and POP3, and QRESYNC tells what has changed', async () => {
    const server = await mailServer(kind);
    for (const subject of ['a', 'b', 'c']) await server.deliver(note(subject, '.dot'));
    const { imap } = await imapSession(server, 'ENABLE QRESYNC');
    const [, modseq] = /HIGHESTMODSEQ (\d+)/.exec(await imap('SELECT inbox'));
    await server.api('PATCH', '/messages/1', { labels: ['to file', 'Büro'] });
    expect(await imap('NOOP')).toContain('* 1 FETCH (UID 1 FLAGS (to&ACA-file B&APw-ro \\Recent)');
    await imap('STORE 1 FLAGS (\\Seen to&aca-file B&APw-ro $Forwarded)');
    expect(await server.api('GET', '/messages/1')).toMatchObject({
      read: true,
      labels: ['to file', 'Büro', '$Forwarded'],
    });

    for (const ending of ['NOOP', 'QUIT']) {
      const { say, socket } = await talkTo(server.pop3Port);
      expect(await say('CAPA', /^\.\r\n/m)).toContain('UIDL');
      await say(`USER ${BOX}`);
      expect(await say(`PASS ${server.key}`)).toBe('+OK 3 messages\r\n');
      expect(await say('TOP 2 0', /^\.\r\n/m)).toMatch(/<b@b>\r\n\r\n\.\r\n$/);
      expect(await say('RETR 1', /^\.\r\n/m)).toContain('\r\n..dot\r\n');
      await say('DELE 2');
      await say(ending);
      socket.destroy();
    }
    const later = await imapSession(server, 'ENABLE QRESYNC');
    const changes = await later.imap(`SELECT INBOX (QRESYNC (1 ${modseq}))`);
    expect(changes.match(/^\* (VANISHED.*\d|\d FETCH)/gm)).toEqual(['* VANISHED (EARLIER) 2', '* 1 FETCH']);
    expect(await imap(`STORE 1 (UNCHANGEDSINCE ${modseq}) +FLAGS (\\Draft)`)).toContain('t OK [MODIFIED 1]');
    expect(await imap('NOOP')).toContain('* VANISHED 2');
  });
});

test("real clients' habits", async () => {
  const server = await mailServer('embedded');
  const appends = ['a', 'b', 'c'].map((subject) => `APPEND INBOX ${literal(note(subject))}`);
  const { imap, say, until, socket } = await imapSession(server, ...appends, 'SELECT INBOX');
  expect(await say('i IDLE')).toMatch(/^\+/);
  expect(await say('j IDLE', /\+.*\r\n/)).toMatch(/^i OK.*\r\n\+/);
  expect(await say('DONE')).toMatch(/^j OK/);
  expect((await imap('LIST (SPECIAL-USE) "" "*"')).match(/^\* LIST/gm)).toHaveLength(5);
  expect(await imap('LIST "" ""')).toContain('"/" ""');
  expect((await imap('UID fetch 1:* (FLAGS)')).match(/UID \d/g)).toHaveLength(3);
  expect(await imap('FETCH 1 BODY.PEEK[TEXT]<2.100>')).toContain('BODY[TEXT]<2> {2}\r\n\r\n)');
  expect((await imap('UID FETCH 3:2,900:* UID')).match(/UID \d/g)).toEqual(['UID 2', 'UID 3']);
  expect(await imap('UID SEARCH HEADER MESSAGE-ID <b@b>')).toContain('* SEARCH 2\r\n');
  expect(await imap('SEARCH RETURN (SAVE) OR SUBJECT a SUBJECT c')).toMatch(/^t OK/);
  expect(await imap('UID COPY $ Archive')).toContain('[COPYUID 6 1,3 1:2]');
  expect(await imap('LOGOUT')).toMatch(/^\* BYE.*\r\nt OK/);
  expect([await until(/\n/), socket.destroyed]).toEqual(['', true]);

  const other = await talkTo(server.imapPort);
  expect(await other.say('a AUTHENTICATE PLAIN')).toBe('+ \r\n');
  expect(await other.say('b LOGOUT')).toMatch(/^a BAD/);
});

test('a key opens only its own box, a quota and the limits hold, and revoking it ends an IDLE', async () => {
  const server = await mailServer('embedded', { limits: { messageSize: '10KB' } });
  const early = await talkTo(server.imapPort);
  expect(await early.imap(`LOGIN bob@example.com ${server.key}`)).toMatch(/^t NO \[AUTHENTICATIONFAILED\]/);
  expect(await early.imap('LOGIN {99999999}')).toMatch(/^t BAD \[TOOBIG\]/);
  expect(await early.say('x'.repeat(70_000))).toMatch(/^\* BYE A line has up to/);

  const { imap, say, until } = await imapSession(server, 'SELECT INBOX');
  expect(await imap('APPEND INBOX {20000}')).toMatch(/^t NO \[TOOBIG\]/);
  expect(await imap(`SEARCH ${'('.repeat(200)}`)).toMatch(/^t BAD .*nested/);
  expect(await imap(`SEARCH ${'1,'.repeat(100_000)}1`)).toMatch(/^t BAD .*100000 ranges/);
  expect(await imap(`CREATE ${'&'.repeat(10_001)}`)).toMatch(/^t NO \[LIMIT\]/);
  expect(await imap(`APPEND Nowhere ${literal('a')}`)).toMatch(/^t NO \[TRYCREATE\]/);
  await server.runtime.mailboxes.accounts.update(BOX, () => ({ quota: 10 }));
  expect(await imap(`APPEND INBOX ${literal(note('a'))}`)).toMatch(/^t NO \[OVERQUOTA\]/);
  await server.outcomes({ job_id: await server.send({ to: BOX }), status: 'deferred', dsn: '4.2.2' });

  await say('i IDLE');
  await keysOf(server.runtime).revoke('ann');
  server.skip(10_000);
  expect(await until(/\n/)).toMatch(/^\* BYE The key has been revoked/);
});

test('any line of tokens gets one tagged answer, and never a fault of ours', async () => {
  const server = await mailServer('embedded');
  const append = `APPEND INBOX ${literal(multipart(['', 'Hi'], attachment('a', 'b')))}`;
  const commands = [
    'FETCH 1 ',
    'UID FETCH ',
    'SEARCH ',
    'STORE 1 ',
    'LIST ',
    'STATUS INBOX ',
    'COPY ',
    'APPEND INBOX ',
    'ID ',
    'ENABLE ',
    'CREATE ',
  ];
  const tokens = [
    ...' ()[]"\\*%$:,.<>~&/-1\xff\0'.split(''),
    ' ',
    ' ',
    '0',
    '99999999999',
    'BODY',
    'BINARY',
    'BODY[',
    'HEADER.FIELDS',
    'FLAGS',
    'NOT',
    'OR',
    'TEXT',
    'SINCE',
    'RETURN',
    'CHARSET',
    'MODSEQ',
    '{2+}\r\nab',
  ];
  const { imap } = await imapSession(server, append, 'SELECT INBOX');
  await fc.assert(
    fc.asyncProperty(fc.constantFrom(...commands), fc.array(fc.constantFrom(...tokens)), async (command, rest) => {
      expect(await imap(command + rest.join(''))).toMatch(/^t (OK|BAD|NO (?!\[UNAVAILABLE))/m);
      await imap('NOOP');
    }),
    { seed: 18, numRuns: 1000 },
  );
});

test('an answer lists 20,000 addresses at most, however many attached messages hold them', async () => {
  const server = await mailServer('embedded');
  const attached = ['Content-Type: message/rfc822', `To: ${'a@b,\r\n '.repeat(7999)}a@b\r\n\r\nHi`];
  await server.deliver(multipart(attached, attached, attached, attached));
  const client = await imapSession(server);
  await client.imap('SELECT INBOX');
  const answer = await client.imap('FETCH 1 (BODYSTRUCTURE BODYSTRUCTURE)');
  expect(answer.split('(NIL NIL "a" "b")')).toHaveLength(20_001);
  expect(answer.split('"message" "rfc822"')).toHaveLength(5);
});

test('an upload whose header is past the limit is refused, by APPEND and as a draft', async () => {
  const server = await mailServer('embedded', { limits: { headerSize: '2KB' } });
  const client = await imapSession(server);
  const long = note('a'.repeat(1100));
  expect(await client.imap(`APPEND INBOX ${literal(long)}`)).toMatch(/^t NO \[LIMIT\] .*2048 bytes/m);
  expect(await client.imap(`APPEND INBOX ${literal(note('a', long))}`)).toMatch(/^t OK \[APPENDUID \d+ 1\]/m);
  expect(await server.api('POST', '/drafts', { from: BOX, raw: btoa(long) })).toMatchObject({ status: 422 });
});

test('a message is stored and found though an encoded message inside it is past the limits', async () => {
  const server = await mailServer('embedded');
  const inner = `${'Content-Type: message/rfc822\r\n\r\n'.repeat(600)}Subject: innermost\r\n\r\n`;
  const encoded = btoa(inner).replace(/.{76}/g, '$&\r\n');
  await server.deliver(multipart(['Content-Type: message/rfc822\r\nContent-Transfer-Encoding: base64', encoded]));
  const client = await imapSession(server, 'SELECT INBOX');
  expect(await client.imap('SEARCH BODY innermost')).toMatch(/^\* SEARCH 1\r/m);
});

test('a command whose parts would multiply is refused before the work', async () => {
  const client = await imapSession(await mailServer('embedded'), 'SELECT INBOX');
  for (const [command, reply] of [
    [`LIST ${'a'.repeat(100)} (${'b '.repeat(10)}b)`, 'BAD Patterns have up to 1000'],
    [`FETCH 1:* BODY[HEADER.FIELDS (${'b '.repeat(1000)}b)]`, 'BAD A list has up to 1000'],
    [`SEARCH TEXT ${'a'.repeat(4001)}`, 'BAD A text to search for has up to 4000'],
    [`SEARCH KEYWORD &${'-'.repeat(20_000)}`, 'NO [LIMIT]'],
  ])
    expect(await client.imap(command)).toContain(`t ${reply}`);
});

describe.each(BACKENDS)('%s', (kind) => {
  test('the index finds a text that repeats itself, and only in its own mailbox', async () => {
    const { search } = (await mailServer(kind)).runtime.backend;
    const bodies = ['banana', 'bananana', 'nan', 'ab'];
    const count = kind === 'aws' ? 8 : 600;
    const put = (at) =>
      search.put(at % 8 < 4 ? 'ours' : 'other', `${at}`, { about: '', head: '', body: bodies[at % 4] });
    await Promise.all(Array.from({ length: count }, (_, at) => put(at)));
    const found = await Promise.all(
      ['anana', 'ananana', 'nan', 'ab', 'aaaa'].map((text) => search.find('ours', text, ['body'])),
    );
    expect(found.map(({ size }) => size / (count / 8))).toEqual([2, 1, 3, 1, 0]);
  });
});

test('a session hears the list of keywords once, however many messages have gained some', async () => {
  const server = await mailServer('embedded');
  const other = await imapSession(
    server,
    ...[1, 2, 3].map((each) => `APPEND INBOX ${literal(note(each))}`),
    'SELECT INBOX',
  );
  const client = await imapSession(server, 'SELECT INBOX');
  for (const each of [1, 2, 3]) await other.imap(`STORE ${each} +FLAGS k${each}`);
  expect((await client.imap('NOOP')).match(/^\* FLAGS .*/gm)).toEqual([expect.stringMatching(/k1 k2 k3/)]);
});
