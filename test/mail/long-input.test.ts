// What is done to keep long input quick must not change how it reads. The times are in test/bench/parsers.test.ts.

import iconv from 'iconv-lite';
import { expect, test } from 'vitest';
import { foldLongLines, headersOf, parseFields, wellFormed } from '../../lib/mail/fields.js';
import { readMessage } from '../../lib/mail/mime/reader.js';
import { bytesOf } from '../../lib/util/bytes.js';

const read = (text, wanted) => readMessage(bytesOf(Buffer.from(text, 'latin1')), wanted);
const textOf = async (html) => (await read(`Content-Type: text/html\r\n\r\n${html}`)).text;
const numbers = (count) => Array.from({ length: count }, (_, index) => index);

test('a long table keeps every row on its own line, and a stray body hides none', async () => {
  const rows = numbers(3000).map((each) => `<tr><td>row</td><td>${each}</td></tr>`);
  rows.splice(2000, 0, '<body></body>');
  const text = await textOf(`<head><style>a{}</style></head><body><table>${rows.join('')}</table></body>`);
  expect(text.split('\n').filter(Boolean)).toEqual(numbers(3000).map((each) => `row ${each}`));
});

test('text after thousands of unclosed tags is found', async () => {
  expect(await textOf(`${'<b>'.repeat(20_000)}last`)).toContain('last');
});

test('quotations and lists are indented eight deep at most', async () => {
  expect(await textOf('<blockquote><ol><li>a<ul><li>b</ul></ol></blockquote>')).toBe('>  1. a\n>     * b');
  expect(await textOf(`${'<blockquote>'.repeat(30)}deep`)).toBe(`${'> '.repeat(8)}deep`);
});

test('a field with too many words to guess at does not cost the subject its guess', () => {
  const russian = iconv.encode('Сканированный документ готов', 'windows-1251');
  const head = `To: ${'=?utf-8?b?6Q==?=, '.repeat(500)}\r\nSubject: ${russian.toString('latin1')}\r\n`;
  const { to, subject } = headersOf(parseFields(Buffer.from(head, 'latin1')));
  expect([to, subject]).toEqual([['é, '.repeat(500).trim()], ['Сканированный документ готов']]);
});

test('uuencoded files count as parts', async () => {
  const text = `\r\n${'begin 644 a\r\n#0V%T\r\nend\r\n'.repeat(10)}`;
  expect((await read(text, { limits: { mimeParts: 11, mimeDepth: 5 } })).attachments).toHaveLength(10);
  await expect(read(text, { limits: { mimeParts: 10, mimeDepth: 5 } })).rejects.toThrow('more than 10 MIME parts');
});

test.each(['a', 'a,', 'abc '])('a long line of "%s" is folded with nothing lost', (piece) => {
  const written = `X-Long:${piece.repeat(5000)}`;
  const { raw } = foldLongLines({ name: 'x-long', raw: written });
  expect(raw.split('\r\n').filter((line, index) => line.length > 998 || (index > 0 && line[0] !== ' '))).toEqual([]);
  expect(raw.replace(/\s/g, '')).toBe(written.replace(/\s/g, ''));
});

test('a Content-Type may be 8,000 bytes, and a longer one in stored mail is read up to there', async () => {
  const limits = { mimeParts: 10, mimeDepth: 5 };
  const part = (count) => `Content-Type: a/b; name="${'&#1044;'.repeat(count)}"\r\n--x\r\n\r\n.`;
  await expect(read(part(255), { limits })).resolves.toMatchObject({ attachments: [{ type: 'a/b' }] });
  await expect(read(part(2000), { limits })).rejects.toThrow('longer than 8000 bytes');
  expect((await read(part(2000))).attachments[0].name.length).toBeLessThan(8000);
});

test('line ends read the same across the slices of a long text', async () => {
  for (const start of [65_534, 65_535, 65_536])
    expect((await read(`\r\n${'a'.repeat(start)}\r\r\nb`)).text.slice(start)).toBe('\nb');
});

test('a field that is made ready for signing is still not guessed at', () => {
  const [subject] = parseFields(Buffer.from(`Subject : ${'=?utf-8?b?6Q==?=,'.repeat(500)}\r\n`));
  expect(wellFormed(subject)).toMatchObject({ raw: expect.stringMatching(/^Subject:/), skipsGuess: true });
});
