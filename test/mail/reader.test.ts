import fc from 'fast-check';
import iconv from 'iconv-lite';
import { describe, expect, test } from 'vitest';
import { decodeText } from '../../lib/mail/charset.js';
import { headersOf, parseFields } from '../../lib/mail/fields.js';
import { readMessage } from '../../lib/mail/mime/reader.js';
import { MimeLimitError, MimeSplitter } from '../../lib/mail/mime/splitter.js';
import { bytesOf } from '../../lib/util/bytes.js';
import { uuencode } from '../support/basics.js';

const latin1 = (text) => Buffer.from(text, 'latin1');
const chunked = (bytes, size) =>
  Array.from({ length: Math.ceil(bytes.length / size) }, (_, at) => bytes.subarray(at * size, (at + 1) * size));

async function read(text, size = 1000) {
  const reading = await readMessage(bytesOf(...chunked(latin1(text), size)), { keeps: () => true });
  const files = reading.attachments.map(({ name, type, content }) => `${name} ${type} ${content.toString('latin1')}`);
  return [reading.text.trim(), ...files];
}

const MIXED = 'Content-Type: multipart/mixed; boundary="b"\n';
const FILE = '--b\nContent-Type: application/pdf; name=a.pdf\nContent-Transfer-Encoding: base64\n\nUERG\n--b--\n';
const PARTS = `--b\nContent-Type: text/plain\n\nHi\n${FILE}`;
const BOTH = ['Hi', 'a.pdf application/pdf PDF'];

test.each([
  [
    'a named second text',
    `${MIXED}\n--b\n\nHi\n--b\nContent-Type: text/plain; name="log.txt"\n\nL\n--b--`,
    ['Hi', 'log.txt text/plain L'],
  ],
  ['a named first text', `${MIXED}\n--b\nContent-Type: text/plain; name="body.txt"\n\nHi\n${FILE}`, BOTH],
  ['a first text named as a program', 'Content-Type: text/plain; name=a.bat\n\nHi', ['Hi', 'a.bat text/plain Hi']],
  ['a boundary that never comes', `${MIXED}\nHi\n`, ['Hi']],
  ['no boundary parameter', 'Content-Type: multipart/mixed\n\nHi\n', ['Hi']],
  ['no blank line before the first boundary', MIXED + PARTS, BOTH],
  ['no blank line in a part', `${MIXED}\n--b\nContent-Type: text/plain\nHi\n${FILE}`, BOTH],
  ['no header in a part', `${MIXED}\n--b\nHi\n${FILE}`, BOTH],
  ['a boundary in single quotes', `Content-Type: multipart/mixed; boundary='b'\n\n${PARTS}`, BOTH],
  ['parts under an undeclared boundary', `Content-Type: multipart/mixed\n\n${PARTS}`, BOTH],
  [
    'a name only in the begin line',
    `Content-Transfer-Encoding: uuencode\n\n${uuencode('a.exe', 'MZ')}`,
    ['', 'a.exe text/plain MZ'],
  ],
  ['no closing boundary', `${MIXED}\n${PARTS.replace('--b--\n', '')}`, BOTH],
  ['no semicolon', `Content-Type: multipart/mixed boundary="b"\n\n${PARTS}`, BOTH],
  ['an unindented parameter', `Content-Type: multipart/mixed;\nboundary="b"\n\n${PARTS}`, BOTH],
  [
    'no semicolon before a name',
    `${MIXED}\n${PARTS.replace('; name=a.pdf', '\nContent-Disposition: attachment filename="a.pdf"')}`,
    BOTH,
  ],
  ['a name that looks like a parameter', 'Content-Type: a/b; name=x size=1.exe\n\nX', ['', 'x size=1.exe a/b X']],
  ['no subtype', 'Content-Type: text\n\nHi', ['Hi']],
  ['an empty type', 'Content-Type: ; charset=utf-8\n\nHi', ['Hi']],
  ['base64;', 'Content-Transfer-Encoding: base64;\n\nSGk=', ['Hi']],
  ['padding on each line', 'Content-Transfer-Encoding: "Base64"\n\nSA==\naQ==', ['Hi']],
  ['x-uuencode', `Content-Transfer-Encoding: x-uuencode\n\n${uuencode('t', 'Hi')}`, ['Hi']],
  ['uuencode piped into mail', `Subject: s\n\nHi\n${uuencode('/tmp/a.pdf', 'PDF')}`, BOTH],
  ['prose that begins like uuencode', 'Subject: s\n\nbegin 644 things\nat once', ['begin 644 things\nat once']],
  [
    'an inline message',
    `${MIXED}\n--b\n\nHi\n--b\nContent-Type: message/rfc822\nContent-Disposition: inline\n\nA: b\n\nIn\n--b--`,
    ['Hi', ' message/rfc822 A: b\r\n\r\nIn'],
  ],
  ['CR CR LF', 'Content-Transfer-Encoding: quoted-printable\r\n\r\nH=\r\ni\r\nyou\r\n', ['Hi\nyou']],
  ['HTML and a plain footer', `${MIXED}\n--b\nContent-Type: text/html\n\n<p>Hi\n--b\n\nFooter\n--b--`, ['Hi\nFooter']],
  ['a label only inside the HTML', 'Content-Type: text/html\n\n<meta charset="koi8-r">\xe4\xe1', ['ДА']],
  ...['utf-7', 'UTF7', 'unicode-1-1-utf-7', 'csUnicode11UTF7', 'x-unicode-2-0-utf-7'].map((label) => [
    label,
    `Content-Type: text/plain; charset=${label}\n\nT+APw-r`,
    ['Tür'],
  ]),
])('%s', async (_, message, expected) => {
  for (const size of [1, 7, 1000]) expect(await read(message.replaceAll('\n', '\r\n'), size)).toEqual(expected);
});

describe('character sets', () => {
  const SAMPLES = {
    'windows-1252': ['Température élevée', 'Tür offen', 'Größe: 5 € – “fällig”', 'É', 'Atenção à impressão', '21°C'],
    'windows-1251': ['Привет', 'Отчёт о сканировании', 'Обнаружено движение на камере 3', 'ВНИМАНИЕ: ТРЕВОГА'],
    'koi8-r': ['Привет, мир', 'Обнаружено движение на камере 3'],
    shift_jis: ['スキャン', '複合機からのスキャンデータです', '日本語'],
    'euc-jp': ['こんにちは', '複合機からのスキャンデータです'],
    gbk: ['移动侦测报警', '这是一封来自打印机的测试邮件', '你好，世界'],
    big5: ['這是一封來自印表機的測試郵件'],
    'euc-kr': ['안녕하세요. 스캔한 문서입니다'],
    'windows-1250': ['Zażółć gęślą jaźń, proszę sprawdzić załącznik, który został wysłany'],
  };
  const all = Object.entries(SAMPLES).flatMap(([charset, texts]) => texts.map((text) => [charset, text]));

  test.each(all)('%s is detected in %s', (charset, text) => {
    for (const label of [undefined, 'us-ascii', 'utf-8', 'unknown-8bit'])
      expect(decodeText(iconv.encode(text, charset), label), label).toBe(text);
  });

  test('valid UTF-8 comes first, then a possible label, then the hints', () => {
    expect(decodeText(Buffer.from('Tür'), 'iso-8859-1', { charsets: ['koi8-r'] })).toBe('Tür');
    expect(decodeText(iconv.encode('Да', 'cp866'), 'cp866', { charsets: ['koi8-r'] })).toBe('Да');
    expect(decodeText(iconv.encode('Γεια', 'iso-8859-7'), 'iso-8859-1', { charsets: ['utf-8', 'greek'] })).toBe('Γεια');
    expect(decodeText(latin1('\x1b$BF|K\\\x1b(B'))).toBe('日本');
  });

  test('encoded words may be mislabelled, and may cut a character in two', () => {
    const subject = (text) => headersOf(parseFields(latin1(`Subject: ${text}\r\n`))).subject[0];
    expect(subject('=?utf-8?Q?T=FCr?= x')).toBe('Tür x');
    expect(subject('=?utf-8?B?VMM=?= =?UTF-8?B?vHI=?=')).toBe('Tür');
    expect(subject('=?utf-7?Q?T+APw-r?=')).toBe('Tür');
  });
});

const DAMAGE = [
  (text) => text.replace('mixed; boundary', 'mixed boundary'),
  (text) => text.replace('"b"\r\n\r\n', '"b"\r\n'),
  (text) => text.replace('text/plain', 'text'),
  (text) => text.replace(': base64', ': BASE64;'),
  (text) => text.replace('; charset=utf-8', ''),
  (text) => text.replace('charset=utf-8', 'charset=iso-8859-1'),
  (text) => text.replace('Content-Disposition: attachment\r\n', ''),
  (text) => text.replace('\r\n--b--\r\n', ''),
  (text) =>
    text.replace(
      /: base64;?\r\n\r\n([^-]*?)(?=\r\n--|$)/i,
      (_, data) => `: x-uuencode\r\n\r\n${uuencode('f', Buffer.from(data, 'base64'))}`,
    ),
  (text) => text.replace(/(?<!\r)\n/g, '\r\n').replaceAll('\r\n', '\r\r\n'),
];

test('a damaged message reads as the good one did', async () => {
  const words = fc.array(fc.constantFrom('Tür', 'offen', '日本', '--b', '=', 'begin'), { minLength: 1 });
  await fc.assert(
    fc.asyncProperty(
      words,
      fc.uint8Array({ size: 'medium' }),
      fc.subarray(DAMAGE),
      fc.integer({ min: 1, max: 99 }),
      async (list, file, damage, size) => {
        const text = `Text ${list.join(' ')}`;
        const printable = [...Buffer.from(text)].map((byte) => `=${byte.toString(16)}`).join('=\r\n');
        const good = [
          'Content-Type: multipart/mixed; boundary="b"\r\n\r\n--b\r\nContent-Type: text/plain; charset=utf-8',
          `Content-Transfer-Encoding: quoted-printable\r\n\r\n${printable}\r\n--b`,
          'Content-Type: text/csv; name="f.csv"\r\nContent-Disposition: attachment',
          `Content-Transfer-Encoding: base64\r\n\r\n${Buffer.from(file).toString('base64')}\r\n--b--\r\n`,
        ].join('\r\n');
        const damaged = damage.reduce((message, harm) => harm(message), good);
        expect(await read(damaged, size)).toEqual([text, `f.csv text/csv ${Buffer.from(file).toString('latin1')}`]);
      },
    ),
    { seed: 15, numRuns: 300 },
  );
});

test('any bytes come out of the splitter as they went in, and read the same however they are cut', async () => {
  const token = fc.constantFrom(
    ...[
      '\r\n',
      '\r\n',
      '\n',
      '\r',
      '--b',
      '--b--',
      '--c',
      '-',
      ' ',
      '=',
      '=4',
      '"',
      '\xe9',
      '\0',
      'x: y',
      'end',
      '#86)C',
    ],
    ...['begin 644 a\r\n', MIXED, MIXED.replace('"b"', 'c'), 'Content-Type: message/rfc822\r\n', '\r\n--b\r\n'],
    ...['base64', 'quoted-printable', 'uuencode'].map((name) => `Content-Transfer-Encoding: ${name}\r\n`),
  );
  await fc.assert(
    fc.asyncProperty(fc.array(token, { size: 'medium' }), fc.integer({ min: 1, max: 9 }), async (tokens, size) => {
      const text = MIXED + tokens.join('');
      const splitter = new MimeSplitter();
      const pieces = [...chunked(latin1(text), size).flatMap((chunk) => splitter.add(chunk)), ...splitter.end()];
      expect(Buffer.concat(pieces.map(({ bytes }) => bytes)).toString('latin1')).toBe(text);
      expect(await read(text, size)).toEqual(await read(text, text.length));
    }),
    { seed: 15, numRuns: 1000 },
  );
});

test('nesting, parts and headers without end are refused', async () => {
  await expect(read('Content-Type: message/rfc822\r\n\r\n'.repeat(600))).rejects.toThrow(MimeLimitError);
  await expect(read(`${MIXED}\n--b\n${'A: b\n'.repeat(20_000)}`)).rejects.toThrow(/larger than 1 MB/);
});
