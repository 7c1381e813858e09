import fc from 'fast-check';

const PIECES = [
  ...['ceo@example.com', '<ceo@example.com>', '"ceo@example.com"', '(ceo@example.com)', 'Jo', 'J.', 'Jö', '"Doe, Jo"'],
  ...['"ceo@example.com\r\n "', '"Jo\r\n <ceo@example.com>("', '(a\r\n ceo@example.com)', 'x'.repeat(50)],
  ...[
    ' ',
    ' ',
    '\r\n ',
    '\t',
    '"',
    '\\',
    '\\"',
    '(',
    ')',
    '(note)',
    '(a (b) c)',
    '<',
    '>',
    ',',
    ';',
    ':',
    '@',
    '[',
    ']',
    '\0',
    '\f',
  ],
  ...[
    '=?utf-8?q?',
    '?=',
    '=?utf-8?q?J=C3=B6?=',
    '=?utf-8?q?=3Cceo=40example.com=3E?=',
    '=?utf-8?q?=22?=',
    '=?utf-8?q?=28?=',
    '=?utf-8?q?ceo=40example.com?=',
    ...[
      '=?utf-8?q?a"?=',
      '=?utf-8?q?a(?=',
      '=?utf-8?q?a)?=',
      '=?utf-8?q?(a)?=',
      '=?utf-8?b?YQ==',
      '"?=',
      ':ceo@example.com;,',
    ],
  ],
];
const noise = fc.array(fc.constantFrom(...PIECES), { maxLength: 5 }).map((pieces) => pieces.join(''));

/** From fields with one real address, and around it whatever might make a parser see another. */
export const trickyFrom = fc
  .tuple(
    noise,
    fc.constantFrom('<z@outside.example>', ' <z@outside.example>', 'z@outside.example', ' <"o\'b #é"@outside.example>'),
    fc.oneof(fc.constant(''), noise),
  )
  .map((parts) => ({ name: 'from', raw: Buffer.from(`From: ${parts.join('')}`).toString('latin1') }));
