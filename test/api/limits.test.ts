import { expect, test } from 'vitest';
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
