import { createPublicKey, verify } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { apiWithKey } from '../support/api.js';
import { attachment, multipart, until, webhook } from '../support/basics.js';
import { browserKeys } from '../support/office.js';
import { BACKENDS, rig } from '../support/rig.js';

const config = { to: { type: 'mailbox' }, http: { port: 0 } };
const BOX = '/mailboxes/jo@example.org';
const deliver = async (gateway, data) =>
  gateway.outcomes({ job_id: await gateway.send({ to: 'jo@example.org', data }) });

describe.each(BACKENDS)('%s', (kind) => {
  test('search finds decoded text, a sender, a file name and the subject of an attached message', async () => {
    const gateway = await rig(kind, config);
    const api = await apiWithKey(gateway);
    const encoded = 'Content-Type: text/plain; charset=latin1\r\nContent-Transfer-Encoding: quoted-printable';
    await deliver(gateway, `From: Bank <bank@example.net>\r\n${encoded}\r\n\r\nIhre =DCberweisung\r\n`);
    await deliver(gateway, multipart(attachment('budget.ods', 'x')));
    await deliver(gateway, multipart(['Content-Type: message/rfc822', 'Subject: =?utf-8?q?inner_word?=\r\n\r\n.']));
    const found = async (search) =>
      (await api('GET', `${BOX}/messages?limit=1&search=${encodeURIComponent(search)}`)).body.items[0]?.uid;
    const wanted = ['überWEISUNG', 'bank@', 'budget', 'inner word', 'absent'];
    expect(await Promise.all(wanted.map(found))).toEqual([1, 1, 2, 3, undefined]);
  });

  test('a key that is confined to a box sends as its own address alone, and keeps a copy', async () => {
    const gateway = await rig(kind, config);
    const mailboxes = ['jo@example.org'];
    await (await apiWithKey(gateway))('PUT', BOX);
    const [writer, reader] = [
      await apiWithKey(gateway, 'writer', { mailboxes, senders: mailboxes }),
      await apiWithKey(gateway, 'reader', { mailboxes }),
    ];
    const letter = { from: 'jo@example.org', to: ['"Lee, Sam" <sam@example.org>'], subject: 'Hello', text: 'Hi' };
    const answers = [
      await writer('POST', `${BOX}/send`, { ...letter, from: 'boss@example.org' }),
      await writer('POST', '/mailboxes/boss@example.org/send', letter),
      await reader('POST', `${BOX}/send`, letter),
      await writer('POST', `${BOX}/send`, letter),
      await writer('POST', `${BOX}/passwords`, { name: 'outlasts-the-key' }),
    ];
    expect(answers.map(({ status }) => status)).toEqual([403, 403, 403, 202, 403]);
    await gateway.outcomes({ recipient: 'sam@example.org', status: 'delivered' });
    expect((await writer('GET', `${BOX}/messages?folder=Sent`)).body.items).toMatchObject([{ subject: 'Hello' }]);
  });

  test('a filter files and marks mail, and other mail is pushed, encrypted and signed', async () => {
    const service = await webhook();
    const gateway = await rig(kind, { ...config, api: { push: { allowPrivate: true } } });
    const [api, browser] = [await apiWithKey(gateway), browserKeys()];
    await deliver(gateway, 'Subject: Before\r\n\r\n.');
    expect((await api('PUT', `${BOX}/filters`, [{ match: { subject: 'x' }, folder: 'Absent' }])).status).toBe(404);
    await api('PUT', `${BOX}/filters`, [{ match: { subject: 'OFFER' }, folder: 'Junk', read: true, labels: ['ad'] }]);
    await api('POST', `${BOX}/push`, { endpoint: `${service.url}/push`, keys: browser.keys });
    await deliver(gateway, 'Subject: An offer\r\n\r\n.');
    await deliver(gateway, 'Subject: Lunch?\r\n\r\n.');
    expect((await api('GET', `${BOX}/messages?folder=Junk`)).body.items).toMatchObject([
      { subject: 'An offer', read: true, labels: ['ad'] },
    ]);

    await until(() => expect(service.requests).toHaveLength(1));
    const [{ body, headers }] = service.requests;
    expect(browser.decrypt(body)).toMatchObject({ mailbox: 'jo@example.org', subject: 'Lunch?', uid: 2 });
    const [, signed, signature] = /t=(.+)\.([^.]+),/.exec(headers.authorization);
    const point = Buffer.from((await api('GET', `${BOX}/push`)).body.publicKey, 'base64url');
    const [x, y] = [1, 33].map((start) => point.toString('base64url', start, start + 32));
    const key = createPublicKey({ format: 'jwk', key: { kty: 'EC', crv: 'P-256', x, y } });
    const proof = Buffer.from(signature, 'base64url');
    expect(verify('sha256', Buffer.from(signed), { key, dsaEncoding: 'ieee-p1363' }, proof)).toBe(true);
  });
});

test('a push subscription names only https and a public address', async () => {
  const gateway = await rig('embedded', config);
  const api = await apiWithKey(gateway);
  await deliver(gateway, 'Subject: One\r\n\r\n.');
  for (const endpoint of ['http://127.0.0.1:1/', 'https://127.0.0.1:1/', 'https://[::ffff:127.0.0.1]:1/'])
    expect((await api('POST', `${BOX}/push`, { endpoint, keys: browserKeys().keys })).status, endpoint).toBe(400);
});
