import { expect, test } from 'vitest';
import { multipart } from '../support/basics.js';
import { literal } from '../support/imap.js';
import { ANN, BOB, box, office } from '../support/office.js';

const FILE = { filename: 'a', content: '' };

test.each([
  ['200,000 numbers', 'send', { to: Array(200_000).fill(1) }, 413, 'more than 20000 values'],
  ['5,000 numbers', 'send', { to: Array(5000).fill(1) }, 400, 'and 4995 more'],
  ['5,000 addresses', 'drafts', { to: Array(5000).fill(BOB) }, 422, 'Too many recipients'],
  ['a megabyte of addresses', 'drafts', { to: Array(500).fill('a,'.repeat(1000)) }, 413, 'The header is larger'],
  ['5,000 attachments', 'drafts', { attachments: Array(5000).fill(FILE) }, 422, 'more than 1000 MIME parts'],
  ['deep lists', 'send', { to: JSON.parse(`${'['.repeat(500)}${']'.repeat(500)}`) }, 400, 'more than 20 deep'],
])('%s for /%s are refused in a few words', async (_, route, fields, status, words) => {
  const gateway = await office('embedded');
  const { body } = await gateway.admin('POST', box(ANN, `/${route}`), { from: ANN, ...fields });
  expect([body.status, body.detail?.length < 500]).toEqual([status, true]);
  expect(body.detail).toContain(words);
});

test('brackets, commas and quotes in a text count for nothing', async () => {
  const gateway = await office('embedded');
  const text = '\\"[{,'.repeat(30_000);
  expect((await gateway.admin('POST', box(ANN, '/drafts'), { from: ANN, text })).status).toBe(201);
});

const LONG = 'a'.repeat(300_000);
const TRIAL = { from: ANN, to: [BOB] };

test.each([
  ['/routes/test', 'subject', { ...TRIAL, subject: LONG }],
  ['/routes/test', 'listener', { ...TRIAL, listener: LONG }],
  ['/routes/test', 'user', { ...TRIAL, user: LONG }],
  ['/messages', 'to', { from: ANN, to: [LONG] }],
  ['/messages', 'filename', { ...TRIAL, attachments: [{ ...FILE, filename: LONG }] }],
  ['/messages', 'name of a field', { ...TRIAL, [LONG]: 1 }],
])('%s takes a long text only as content, and not as its %s', async (route, field, fields) => {
  const gateway = await office('embedded');
  const { body } = await gateway.admin('POST', route, fields);
  expect(body).toMatchObject({ status: 413, detail: expect.stringContaining(field) });
});

test('each kind of content may be long', async () => {
  const gateway = await office('embedded');
  const content = Buffer.from(`\r\n${LONG}`).toString('base64');
  const answers = [
    await gateway.admin('POST', '/routes/test', { ...TRIAL, message: `\n${LONG}` }),
    await gateway.admin('POST', '/messages', { ...TRIAL, text: LONG, html: LONG, attachments: [{ ...FILE, content }] }),
    await gateway.admin('POST', '/messages', { ...TRIAL, raw: content }),
  ];
  expect(answers.map(({ status }) => status)).toEqual([200, 202, 202]);
});

test('an error repeats little of a long request', async () => {
  const gateway = await office('embedded');
  const { body } = await gateway.admin('POST', '/messages/retry', { ids: ['a'.repeat(100_000)] });
  expect([body.status, body.detail.length]).toEqual([404, 2001]);
});

test.each(['senders', 'mailboxes'])("a pattern in a key's %s is no longer than an address", async (field) => {
  const gateway = await office('embedded');
  const { body } = await gateway.admin('POST', '/keys', { name: 'k', scopes: ['smtp'], [field]: ['a'.repeat(2000)] });
  expect(body).toMatchObject({ status: 400, detail: expect.stringContaining(field) });
});

test.each([
  ['a,b;@example..com', 400],
  ['a@example..com', 400],
  ['a\0b@example.com', 400],
  ['"a\0b"@example.com', 400],
  ['""@example.com', 400],
  ['*@example.com', 400],
  ['"a,b"@example.com', 200],
  ['a..b@example.com.', 200],
  ['jörg@münchen.example', 200],
])('making the mailbox %j gets %d', async (name, status) => {
  const gateway = await office('embedded');
  expect((await gateway.admin('PUT', box(encodeURIComponent(name)))).status).toBe(status);
});

test("a field's long name is refused before the JSON is parsed", async () => {
  const gateway = await office('embedded');
  const { body } = await gateway.admin('POST', '/messages', { ...TRIAL, ['a'.repeat(1001)]: 1 });
  expect(body).toMatchObject({ status: 413, detail: expect.stringContaining('name of a field') });
});

test('a draft may be too large to send, but only up to twice the limit, and has the MIME limits of a message', async () => {
  const gateway = await office('embedded', { limits: { messageSize: '100KB', mimeParts: 10, mimeDepth: 3 } });
  const statuses = async (fields) => {
    const post = (route) => gateway.admin('POST', box(ANN, route), { ...TRIAL, ...fields });
    return [(await post('/drafts')).status, (await post('/send')).status];
  };
  expect(await statuses({ text: 'a'.repeat(150_000) })).toEqual([201, 413]);
  expect(await statuses({ text: '='.repeat(150_000) })).toEqual([413, 413]);
  expect(await statuses({ raw: btoa(multipart(...Array(11).fill(['', 'x']))) })).toEqual([422, 422]);
  expect(await statuses({ raw: btoa('Content-Type: message/rfc822\r\n\r\n'.repeat(5)) })).toEqual([422, 422]);
  expect((await gateway.admin('GET', box(ANN, '/messages?folder=Drafts'))).body.items).toHaveLength(1);
});

test('BODYSTRUCTURE gives the start of an overlong description of a part', async () => {
  const gateway = await office('embedded');
  const head = ['ID', 'Description', 'MD5', 'Location'].map((name) => `Content-${name}: ${'a'.repeat(100_000)}`);
  const client = await gateway.imap(ANN, await gateway.key('k', ['imap']));
  await client.imap(`APPEND INBOX ${literal(multipart([head.join('\r\n'), 'x']))}`);
  await client.imap('SELECT INBOX');
  expect((await client.imap('FETCH 1 BODYSTRUCTURE')).match(/\{\d+\}/g)).toEqual(Array(4).fill('{8000}'));
});

test("a provider's answer that is too long is named as the cause", async () => {
  const gateway = await office('embedded');
  const { status } = await gateway.signIn('ann', { groups: Array(20_000).fill('a-group') });
  expect(status).toBe(503);
  expect(JSON.stringify(gateway.logs)).toContain('more than 64 KB');
});

test('messages whose outlines are too large to be stored are fetched in order among the others', async () => {
  const gateway = await office('embedded');
  const client = await gateway.imap(ANN, await gateway.key('k', ['imap']));
  const counts = [2, 900, 900, 3, 4, 900];
  for (const count of counts) await client.imap(`APPEND INBOX ${literal(multipart(...Array(count).fill(['', 'x'])))}`);
  await client.imap('SELECT INBOX');
  const lines = (await client.imap('FETCH 1:* (BODY BODY[2])')).split('* ').slice(1);
  expect(lines.map((line) => [Number.parseInt(line, 10), line.split('"plain"').length - 1])).toEqual(
    counts.map((count, index) => [index + 1, count]),
  );
});
