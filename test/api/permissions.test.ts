import { describe, expect, test } from 'vitest';
import { apiAs, apiWithKey } from '../support/api.js';
import { literal } from '../support/imap.js';
import { ANN, BOB, box, office } from '../support/office.js';
import { person } from '../support/provider.js';
import { BACKENDS } from '../support/rig.js';

const EVERY_SCOPE = ['smtp', 'imap', 'pop3', 'api:read', 'api:write'];

/** A column each. The limits name Ann, and the people are Ann. */
const CALLERS = {
  a: ['no key', (gateway) => apiAs(gateway)],
  b: ['api:read', { scopes: ['api:read'] }],
  c: ['api:write', { scopes: ['api:write'] }],
  d: ['api:send', { scopes: ['api:send'] }],
  e: ['no scope of the API', { scopes: ['smtp', 'imap', 'pop3'] }],
  f: ['a mailbox, and only the scopes of the API', { mailboxes: [ANN] }],
  g: ['a mailbox', { scopes: EVERY_SCOPE, mailboxes: [ANN] }],
  h: ['a sender', { scopes: EVERY_SCOPE, senders: [ANN] }],
  i: ['a mailbox and a sender', { scopes: EVERY_SCOPE, mailboxes: [ANN], senders: [ANN] }],
  j: ['a rate', { rate: { perDay: 500 } }],
  k: ['an expiry', { expiresAt: '2999-01-01T00:00:00Z' }],
  l: ['no limit', {}],
  m: ['a person', (gateway) => gateway.signIn('ann')],
  n: [
    "a person's mail password",
    async (gateway) => apiAs(gateway, `Bearer ${await gateway.password(await gateway.signIn('ann'))}`),
  ],
  o: ['a person who may read', (gateway) => gateway.signIn('ann', { groups: ['support'] })],
  p: ['a person who may write', (gateway) => gateway.signIn('ann', { groups: ['writers'] })],
  q: ['a person who may do both', (gateway) => gateway.signIn('ann', { groups: ['ops'] })],
  r: ["a person's bearer token", (gateway) => gateway.provider.bearer(gateway, person('ann', { sub: 'new' }))],
};

// Who gets past the check. A route in a mailbox has Ann's first, and then Bob's.
const TABLE = `
GET /sign-in                                              abcdefghijklmnopqr
POST /sign-in                                             abcdefghijklmnopqr
GET /me                                                   .bcd.fghijklm.opqr
GET /status                                               .b.......jkl..o.q.
GET /stats                                                .b.......jkl..o.q.
GET /destinations                                         .b.......jkl..o.q.
POST /routes/test                                         .b.......jkl..o.q.
GET /suppressions                                         .b.......jkl..o.q.
GET /keys                                                 .b.......jkl..o.q.
GET /accounts                                             .b.......jkl..o.q.
GET /access                                               .b.......jkl..o.q.
POST /destinations/{name}/pause                           ..c......jkl...pq.
POST /destinations/{name}/resume                          ..c......jkl...pq.
POST /suppressions                                        ..c......jkl...pq.
DELETE /suppressions/{name}                               ..c......jkl...pq.
POST /keys                                                ..c........l...pq.
DELETE /keys/{name}                                       ..c......jkl...pq.
PATCH /accounts/{name}                                    ..c......jkl...pq.
POST /accounts/{name}/unbind                              ..c......jkl...pq.
DELETE /accounts/{name}                                   ..c......jkl...pq.
DELETE /access/{name}                                     ..c......jkl...pq.
DELETE /access/{name}/{id}                                ..c......jkl...pq.
POST /messages                                            ..cd...h.jkl...pq.
GET /messages                                             .b.....h.jkl..o.q.
GET /messages/{id}                                        .b.....h.jkl..o.q.
GET /messages/{id}/raw                                    .b.....h.jkl..o.q.
GET /messages/{id}/content                                .b.....h.jkl..o.q.
GET /dead-letters                                         .b.....h.jkl..o.q.
POST /messages/{id}/retry                                 ..c....h.jkl...pq.
POST /messages/{id}/release                               ..c....h.jkl...pq.
POST /messages/{id}/cancel                                ..c....h.jkl...pq.
POST /messages/{id}/resend                                ..c....h..kl...pq.
POST /messages/retry                                      ..c....h.jkl...pq.
POST /messages/release                                    ..c....h.jkl...pq.
POST /messages/cancel                                     ..c....h.jkl...pq.
POST /messages/resend                                     ..c....h..kl...pq.
POST /dead-letters/redrive                                ..c....h.jkl...pq.
GET /mailboxes                                            .b...fghijklm.opqr
GET /inboxes                                              .b...fghijklm.opqr
GET /events                                               .b...fghijklm.opqr
POST /tickets                                             .b...fghijklm.opqr
GET /mailboxes/{name}/folders                             .b...fg.ijklm.opqr  .b.......jkl..o.q.
GET /mailboxes/{name}/messages                            .b...fg.ijklm.opqr  .b.......jkl..o.q.
GET /mailboxes/{name}/messages/{uid}                      .b...fg.ijklm.opqr  .b.......jkl..o.q.
GET /mailboxes/{name}/messages/{uid}/raw                  .b...fg.ijklm.opqr  .b.......jkl..o.q.
GET /mailboxes/{name}/messages/{uid}/html                 .b...fg.ijklm.opqr  .b.......jkl..o.q.
GET /mailboxes/{name}/messages/{uid}/thread               .b...fg.ijklm.opqr  .b.......jkl..o.q.
GET /mailboxes/{name}/messages/{uid}/attachments/{index}  .b...fg.ijklm.opqr  .b.......jkl..o.q.
GET /mailboxes/{name}/filters                             .b...fg.ijklm.opqr  .b.......jkl..o.q.
GET /mailboxes/{name}/preferences                         .b...fg.ijklm.opqr  .b.......jkl..o.q.
GET /mailboxes/{name}/push                                .b...fg.ijklm.opqr  .b.......jkl..o.q.
POST /mailboxes/{name}/push                               .b...fg.ijklm.opqr  .b.......jkl..o.q.
DELETE /mailboxes/{name}/push                             .b...fg.ijklm.opqr  .b.......jkl..o.q.
POST /mailboxes/{name}/folders                            ..c..fg.ijklm.opqr  ..c......jkl...pq.
DELETE /mailboxes/{name}/folders                          ..c..fg.ijklm.opqr  ..c......jkl...pq.
PATCH /mailboxes/{name}/messages/{uid}                    ..c..fg.ijklm.opqr  ..c......jkl...pq.
DELETE /mailboxes/{name}/messages/{uid}                   ..c..fg.ijklm.opqr  ..c......jkl...pq.
POST /mailboxes/{name}/changes                            ..c..fg.ijklm.opqr  ..c......jkl...pq.
POST /mailboxes/{name}/drafts                             ..c..fg.ijklm.opqr  ..c......jkl...pq.
PUT /mailboxes/{name}/filters                             ..c..fg.ijklm.opqr  ..c......jkl...pq.
PUT /mailboxes/{name}/preferences                         ..c..fg.ijklm.opqr  ..c......jkl...pq.
POST /mailboxes/{name}/send                               ..c...g.ijklm.opqr  ..c......jkl...pq.
GET /mailboxes/{name}/passwords                           ............m.opqr  ..................
POST /mailboxes/{name}/passwords                          ............m.opqr  ..................
DELETE /mailboxes/{name}/passwords/{id}                   ............m.opqr  ..................
DELETE /sign-in                                           .bcd.fghijklm.opqr
PUT /mailboxes/{name}                                     ..c......jkl...pq.  ..c......jkl...pq.
DELETE /mailboxes/{name}                                  ..c......jkl...pq.  ..c......jkl...pq.`;

const ROWS = TABLE.trim()
  .split('\n')
  .map((line) => line.split(/ {2,}/));

test('the table has every operation', async () => {
  const { paths } = (await apiAs(await office('embedded'))('GET', '/openapi.json')).body;
  const routes = Object.entries(paths).flatMap(([path, methods]) =>
    Object.keys(methods).map((method) => `${method.toUpperCase()} ${path}`),
  );
  expect(ROWS.map(([route]) => route).sort()).toEqual(routes.sort());
});

test('each kind of caller gets past the check of just the operations that the table gives it', async () => {
  const gateway = await office('embedded');
  // Only the status matters, and a stream of events has no end to wait for.
  const fetchOnce = gateway.fetch;
  gateway.fetch = async (path, init) => {
    const response = await fetchOnce(path, init);
    return path.endsWith('/events') && response.ok ? response.body.cancel().then(() => new Response('')) : response;
  };
  const found = ROWS.map(([route, ...columns]) => [route, ...columns.map(() => '')]);
  for (const [letter, [, given]] of Object.entries(CALLERS)) {
    for (const name of [ANN, BOB]) for (const method of ['DELETE', 'PUT']) await gateway.admin(method, box(name));
    gateway.skip(2000);
    const become = typeof given === 'function' ? given : (_, name) => apiWithKey(gateway, name, given);
    let api = await become(gateway, letter);
    for (const row of found) {
      const [method, pattern] = row[0].split(' ');
      // Bob's first, since deleting Ann's may end the caller.
      for (let column = row.length - 1; column > 0; column--) {
        const values = { name: row.length > 2 ? [ANN, BOB][column - 1] : 'nobody' };
        const path = pattern.replace(/\{(\w+)\}/g, (_, name) => values[name] ?? 1);
        const body = pattern === '/keys' ? { name: `made-by-${letter}`, scopes: ['smtp'] } : { filter: {} };
        const { status } = await api(method, path, method === 'GET' ? undefined : body);
        expect(status, row[0]).toBeLessThan(500);
        row[column] += status === 401 || status === 403 ? '.' : letter;
      }
      if (row[0] === 'DELETE /sign-in' && 'mopq'.includes(letter)) api = await become(gateway);
    }
  }
  expect(found).toEqual(ROWS);
});

describe.each(BACKENDS)('%s', (kind) => {
  test('a key that names a mailbox and no sender sends only as that mailbox, by SMTP and by the API', async () => {
    const gateway = await office(kind);
    const api = await apiWithKey(gateway, 'anns', { scopes: EVERY_SCOPE, mailboxes: [ANN] });
    const client = await gateway.smtp(ANN, api.key);
    expect(await client.command(`MAIL FROM:<${BOB}>`)).toMatch(/^550 5\.7\.1/);
    expect(await client.send({ from: ANN, data: `From: ${BOB}\r\n\r\nHi.\r\n` })).toMatch(/^550 5\.7\.1/);
    expect(await client.send({ from: ANN })).toMatch(/^250/);
    const send = async (from) => (await api('POST', box(ANN, '/send'), { from, to: ['jo@example.net'] })).status;
    expect([await send(BOB), await send(ANN)]).toEqual([403, 202]);
  });

  test("a key that names a sender and no mailbox reads that sender's mail in the queue, and nothing else", async () => {
    const gateway = await office(kind);
    const api = await apiWithKey(gateway, 'app', { scopes: EVERY_SCOPE, senders: ['app@example.com'] });
    const [{ job_id: other }] = await gateway.deliver(BOB);
    await gateway.rcpt('mx', 'nobody@example.com');
    const { id } = (await api('POST', '/messages', { from: 'app@example.com', to: [BOB] })).body;
    await gateway.outcomes({ job_id: id });
    for (const rest of ['', '/raw', '/content'])
      expect([
        (await api('GET', `/messages/${id}${rest}`)).status,
        (await api('GET', `/messages/${other}${rest}`)).status,
      ]).toEqual([200, 403]);
    const [refused] = (await gateway.admin('GET', '/messages?state=refused')).body.items;
    expect((await api('GET', `/messages/${refused.id}`)).status).toBe(403);
    const lists = ['/messages', '/messages?state=refused', '/mailboxes', '/inboxes'];
    expect(await Promise.all(lists.map(async (path) => (await api('GET', path)).body.items))).toMatchObject([
      [{ id }],
      [],
      [],
      [],
    ]);
    expect(await gateway.protocolsFor(BOB, api.key)).toEqual(['smtp']);
  });

  test('a link opens the one message that it was made for', async () => {
    const gateway = await office(kind);
    const client = await gateway.imap(ANN, await gateway.key('any', ['imap']));
    const fill = async (folder, subject) => {
      await client.imap(`CREATE ${folder}`);
      await client.imap(`APPEND ${folder} ${literal(`Subject: ${subject}\r\n\r\n`)}`);
    };
    const linkTo = async (query) =>
      (await gateway.admin('POST', '/tickets', { path: `/api/v1${box(ANN, '/messages/1/raw')}${query}` })).body.url;
    const open = async (url) => /^Subject: (.*)/m.exec(await (await gateway.fetch(url)).text())?.[1];
    await fill('INBOX', 'Shared');
    await fill('Private', 'Secret');
    expect(await open(`${await linkTo('')}&folder=Private`)).toBeUndefined();
    await fill('Public', 'Shared too');
    const link = await linkTo('?folder=Public');
    expect([await open(link), await open(link.replace('Public', 'Private'))]).toEqual(['Shared too', undefined]);
    await client.imap('DELETE Public');
    await client.imap('RENAME Private Public');
    expect(await open(link)).toBeUndefined();
  });
});

test('api:send sends, and keys create points to it', async () => {
  const gateway = await office('embedded');
  const { stdout } = await gateway.cli('keys', 'create', 'wide', '--scope', 'api:write', '--rate', '5/minute');
  expect(stdout).toContain('make it with --scope api:send');
  const { key } = await gateway.json('keys', 'create', 'app', '--scope', 'api:send', '--sender', 'app@example.com');
  const send = async (from) => (await apiAs(gateway, `Bearer ${key}`)('POST', '/messages', { from, to: [BOB] })).status;
  expect([await send('app@example.com'), await send(ANN)]).toEqual([202, 422]);
});

test("live events tell a key with a sender only of that sender's mail", async () => {
  const gateway = await office('embedded');
  const api = await apiWithKey(gateway, 'app', { senders: ['app@example.com'] });
  const { body } = await gateway.fetch('/api/v1/events', { headers: { authorization: `Bearer ${api.key}` } });
  await gateway.deliver(BOB);
  await api('POST', '/messages', { from: 'app@example.com', to: [BOB] });
  const first = await body.pipeThrough(new TextDecoderStream()).values();
  let text = '';
  while (!text.includes('data:')) text += (await first.next()).value;
  await first.return();
  expect(text).toMatch(/^retry: 100\n\nevent: messageReceived\ndata: [^\n]*app@example\.com/);
});
