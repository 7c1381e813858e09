// What is done to keep long input quick must not change how it reads. The times are in test/bench/parsers.test.ts.

import fc from 'fast-check';
import iconv from 'iconv-lite';
import libmime from 'libmime';
import { expect, test } from 'vitest';
import * as z from 'zod';
import { checkDraftSize, compose, draftSchema } from '../../lib/admin/compose.js';
import { decodeTextInTurns } from '../../lib/mail/charset.js';
import { foldLongLines, headersOf, parseFields, wellFormed } from '../../lib/mail/fields.js';
import { Part } from '../../lib/mail/mime/part.js';
import { readMessage } from '../../lib/mail/mime/reader.js';
import { searchable, searchableInTurns } from '../../lib/mailbox/searchable.js';
import { bytesOf, collect } from '../../lib/util/bytes.js';
import { finderOf } from '../../lib/util/find-text.js';
import { bodyOf } from '../support/basics.js';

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

test.each([
  ['a wide number', '<ol type=I start=-4.44444444444444e+144><li>', 'a&#10', 30_000],
  ['a Roman number', '<ol type=I start=8888><li>', 'a\n', 3000],
  ['a quotation', '<blockquote>', 'a<br>', 1500],
  ['rules', '', 'a<hr>', 3000],
])('HTML with %s gives a text of about its own size, with every word', async (_, opening, line, count) => {
  const html = `${opening.repeat(8)}<pre>${line.repeat(count)}`;
  const text = await textOf(html);
  expect(text.length).toBeLessThan(2 * html.length);
  expect(text.match(/a/g)).toHaveLength(count);
});

test('a list keeps its numbers beside many character references', async () => {
  expect(await textOf(`<ol start=" 3"><li>a</ol>${'&#160;'.repeat(30_000)}`)).toMatch(/^ 3\. a/);
});

test('the items of a list that is not indented stay apart', async () => {
  expect(await textOf(`<ul><li>one<li>two</ul>${'\n'.repeat(30_000)}`)).toBe('one\ntwo');
  expect(await textOf(`${'<blockquote>'.repeat(8)}<ul><li>one<li>two`)).toMatch(/one\n[> ]+two/);
});

test('a long label is no character set, and a line that is given a name keeps its place in the allowance', () => {
  const label = `Content-Type: a/b; charset=${'-'.repeat(200)}koi8-r\r\n`;
  const fields = parseFields(Buffer.from(label + '\xff\r\n'.repeat(200), 'latin1'));
  expect(wellFormed(fields).at(-1)).toMatchObject({ name: 'x-malformed', charsets: [], skipsGuess: true });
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
  expect(wellFormed([subject])[0]).toMatchObject({ raw: expect.stringMatching(/^Subject:/), skipsGuess: true });
});

test.each(['e\u0301', '\u{1f600}', ' \t\n', '\u1100\u1161\u11a8'])(
  'search reads %j the same across slices',
  async (piece) => {
    for (const start of [65_534, 65_535, 65_536]) {
      const text = `${'A'.repeat(start)}${piece}z`;
      expect((await searchableInTurns(text)).slice(start)).toBe(searchable(text).slice(start));
    }
  },
);

test('flowed text reads the same across slices', async () => {
  const head = 'Content-Type: text/plain; format=flowed; delsp=yes\r\n\r\n';
  expect((await read(head + '> one  \r\n> two\r\n'.repeat(20_000))).text).toBe('> one two\n'.repeat(20_000).trimEnd());
  expect((await read(`${head}${'on \r\n'.repeat(60_000)}end`)).text).toBe(`${'on'.repeat(60_000)}end`);
});

test.each([
  ['shift_jis', iconv.encode('a日本語', 'shift_jis')],
  ['utf-8', Buffer.from('a日本語')],
  ['utf-16le', Buffer.from('a日本語', 'utf16le')],
  ['iso-2022-jp', Buffer.from('a\x1b$BF|\x1b(B\x1b$BK\\8l\x1b(B')],
])('a long text in %s has no character cut in two', async (charset, piece) => {
  const { text } = await read(
    `Content-Type: text/plain; charset=${charset}\r\n\r\n${piece.toString('latin1').repeat(50_000)}`,
  );
  expect(text === 'a日本語'.repeat(50_000)).toBe(true);
});

test('a run of combining marks is sorted thirty at a time', () => {
  const marks = (count) => '\u0301'.repeat(count) + '\u0316'.repeat(count);
  expect(searchable(`x${marks(15)}`)).toBe(`x${marks(15)}`.normalize());
  expect(searchable(`x${marks(30)}`)).toBe(`x${'\u0301'.repeat(30)}\u034f${'\u0316'.repeat(30)}`);
});

test('a link inside another is only text', async () => {
  expect(await textOf('<a href=outer><b><a href=inner>word')).toBe('word [outer]');
});

test('HTML that the converter fails on still gives its words', async () => {
  expect(await textOf('<ol type="i" start="9999"><li>first<li>next</ol>')).toBe('first next');
});

test('one long run of ISO-2022-JP keeps its shift across slices', async () => {
  const { text } = await read(
    `Content-Type: text/plain; charset=iso-2022-jp\r\n\r\n\x1b$B${'F|K\\'.repeat(80_000)}\x1b(B.`,
  );
  expect(text === `${'日本'.repeat(80_000)}.`).toBe(true);
});

test.each(['yes', 'no'])('any flowed text reads in slices as it does whole, with delsp=%s', async (delsp) => {
  const line = fc.constantFrom('a', 'a ', 'a  ', '', ' ', ' a', '> a ', '> a', '>', '> ', '>> a ', '-- ');
  for (const lines of fc.sample(fc.array(line, { minLength: 40, maxLength: 60 }), { seed: 1, numRuns: 10 })) {
    const body = `${lines.join('\n')}\n`.repeat(1000);
    const { text } = await read(`Content-Type: text/plain; format=flowed; delsp=${delsp}\r\n\r\n${body}`);
    expect(text === libmime.decodeFlowed(body, delsp === 'yes').replaceAll('\r\n', '\n')).toBe(true);
  }
});

test('a long needle is found just where `includes` finds it', () => {
  const runs = (most) =>
    fc
      .array(fc.integer({ min: 200, max: 202 }), { minLength: 1, maxLength: most })
      .map((all) => all.map((count) => `${'a'.repeat(count)}b`).join(''));
  fc.assert(
    fc.property(runs(3), runs(8), (needle, text) => finderOf(needle)(text) === text.includes(needle)),
    { seed: 1 },
  );
});

test("a draft takes the base64 that Zod's own check takes, and its attachments come out whole", async () => {
  const draftWith = (content) => ({
    from: 'a@example.com',
    to: ['b@example.com'],
    attachments: [{ filename: 'a.bin', content }],
  });
  fc.assert(
    fc.property(
      fc.string({ unit: fc.constantFrom(...'AAAAb+/==- é'), maxLength: 8 }),
      (text) => draftSchema.safeParse(draftWith(text)).success === z.base64().safeParse(text).success,
    ),
    { seed: 1, numRuns: 3000 },
  );
  for (const size of [0, 1, 200_000]) {
    const content = Buffer.alloc(size, '\0\xfe\x01\x80\x07', 'latin1').toString('base64');
    const body = String(bodyOf(await collect(compose(draftWith(content)))));
    expect(body.replace(/^(--|Content-).*|\s/gm, '')).toBe(content);
  }
});

test.each([
  ['quoted-printable', 'a line = é, with a space at its end \n'],
  ['base64', '日本語😀 \n'],
])("a draft's long text comes out as it was typed, in %s", async (encoding, line) => {
  const text = line.repeat(60_001);
  const raw = await collect(compose({ from: 'a@example.com', to: ['b@example.com'], text, html: text }));
  expect(raw.includes(`Content-Transfer-Encoding: ${encoding}`)).toBe(true);
  const reading = await readMessage(bytesOf(raw));
  expect([reading.text === text, reading.html === text]).toEqual([true, true]);
});

test('a draft with a very long domain is refused before it is composed', () => {
  const check = (to) => () => checkDraftSize({ recipients: 9, headerSize: 99_000, mimeParts: 9 }, { to: [to] });
  expect(check(`a@${'日'.repeat(300)}`)).toThrow('longer than 254');
  expect(check(`${'日'.repeat(300)} <a@example.com>`)).not.toThrow();
});

test('long UTF-7 reads the same wherever a slice ends', async () => {
  for (const shift of numbers(13)) {
    const text = 'x'.repeat(shift) + 'a日本語-+ '.repeat(20_000);
    expect((await decodeTextInTurns(iconv.encode(text, 'utf7'), 'utf-7')) === text, String(shift)).toBe(true);
  }
});

test('a long line that a library could take for a Content-Type is cut before a part is encoded anew', () => {
  const head = Buffer.from(
    `Content-Type\xa0: a/b${';a=b'.repeat(9000)}\r\nX-Long: ${'a'.repeat(9000)}\r\n\r\n`,
    'latin1',
  );
  const lines = new Part(head, undefined).editable().getHeaders().toString('latin1').split('\r\n');
  expect(lines.map(({ length }) => length)).toEqual([8000, 9008, 0, 0]);
});

test("folding does not cut a field's name at a comma", () => {
  const { raw } = foldLongLines({ name: 'notice,x', raw: `Notice,x:${'A'.repeat(1000)}` });
  expect(raw).toBe(`Notice,x:${'A'.repeat(989)}\r\n ${'A'.repeat(11)}`);
});
