// Input that makes a careless parser slow: a short piece, repeated up to a limit, in each place that text can reach.

export const repeat = (piece, size) => piece.repeat(Math.max(1, Math.floor(size / piece.length)));

/** Pieces that open something and never close it, or that a pattern could match in many ways. */
export const PIECES = [
  ...[
    'a',
    'a,',
    'a ',
    ' ',
    '\r\n ',
    'a@',
    'a@b,',
    'a.',
    'a:',
    'a;',
    '<',
    '<@',
    '<a@b>',
    '(',
    '()',
    '"',
    '\\"',
    '"\\',
    '[',
    '-',
  ],
  ...[
    '=?',
    '=?a?q?',
    '=?utf-8?q?a?=',
    '=?utf-8?b?4g==?=\xe9',
    '\xe9',
    '\x1b$B',
    ';a=b',
    ';name*0*=%41',
    ';name=',
    " name='",
    '/',
    '%',
  ],
];

const MARKUP = [
  ...[
    '<',
    '<a ',
    '<div>',
    '</div>',
    '<b><i>',
    '<table><tr><td>',
    '<ul><li>',
    '<ol><li>a',
    '<blockquote>a',
    '<br>',
    '<p>a',
    '<pre>\r\n',
  ],
  ...['<a href=a>b', '<!--', '&', '&amp;', ' ', 'a', 'cid:', '<meta ', '<h1>', '<hr>'],
  `${'<a href=a>'.repeat(190)}${'a '.repeat(490_000)}`,
  `${'<blockquote>'.repeat(199)}<pre>${'a\n'.repeat(500_000)}`,
  `${'<ul><li>'.repeat(99)}<pre>${'\n'.repeat(990_000)}a`,
  `${'<ol type=I start=-4.44444444444444e+144><li>'.repeat(8)}<pre>${'a&#10'.repeat(198_000)}`,
  `${'<ol type=I start=8888><li>'.repeat(8)}<pre>${'a\n'.repeat(19_000)}${'<p>'.repeat(2000)}`,
];
const UUENCODED = 'begin 644 \xe9\r\n#0V%T\r\nend\r\n';

const FROM = 'From: z@outside.example\r\n';
const SIGNATURE = (names) =>
  `DKIM-Signature: v=1; a=rsa-sha256; c=relaxed/relaxed; d=outside.example; s=s; bh=AA==; b=AA==; h=from:${names}\r\n`;
const message = (head, body = 'Hi.') => `${head.startsWith('From:') ? '' : FROM}${head}\r\n\r\n${body}\r\n`;
const parts = (part, size) =>
  message('Content-Type: multipart/mixed; boundary=b', `${repeat(`--b\r\n${part}\r\n`, size)}--b--`);

const HEADER = 250_000;
const BODY = 48 * 2 ** 20;

const inField = (name, start = '') => ({
  limit: HEADER,
  pieces: PIECES,
  make: (piece, size) =>
    message(`${SIGNATURE(name)}${name}: ${start}${repeat(piece, size - 300)}`.replace(/^.*\r\n(?=From:)/, '')),
});
const inBody = (head, pieces) => ({ limit: BODY, pieces, make: (piece, size) => message(head, repeat(piece, size)) });

/** By place: its limit in bytes, the pieces to try there, and the message that holds so many bytes of one. */
export const MESSAGES = {
  From: inField('From'),
  To: inField('To'),
  'Reply-To': inField('Reply-To', '<a@b> '),
  Subject: inField('Subject'),
  'Message-ID': inField('Message-ID'),
  References: inField('References'),
  'Return-Path': inField('Return-Path'),
  Date: inField('Date'),
  'Authentication-Results': inField('Authentication-Results'),
  'DKIM-Signature': inField('DKIM-Signature', 'v=1; h=from; '),
  'Content-Type': inField('Content-Type', 'text/plain; '),
  'Content-Disposition': inField('Content-Disposition', 'attachment; filename='),
  'Content-Transfer-Encoding': inField('Content-Transfer-Encoding'),
  'combining marks': {
    limit: HEADER,
    pieces: ['From', 'Subject'],
    make: (name, size) =>
      message(`${name}: a${repeat('\xcc\x81', size / 2)}${repeat('\xcc\x96', size / 2)} <z@outside.example>`),
  },
  'many fields': {
    limit: HEADER,
    pieces: [
      'a:',
      'To: a',
      'From: a@b',
      '--a',
      'name=a',
      'a: \xe9',
      'Content-Type: a',
      `To: ${repeat('a ', 15_000)}`,
      `To: ${repeat('"\\', 15_000)}`,
      `To: ${repeat('(', 15_000)}`,
    ],
    make: (piece, size) => message(`${SIGNATURE('a:to')}${repeat(`${piece}\r\n`, size - 300)}Subject: a`),
  },
  'names in Authentication-Results': {
    limit: HEADER,
    pieces: [250, 1000].map((length) => Buffer.from(`${'\u3316'.repeat(length - 6)}#\r\n `).toString('latin1')),
    make(piece, size) {
      const names = Array.from({ length: size / piece.length - 2 }, (_, index) => piece.replace('#', index));
      return message(`Authentication-Results: ${names.join('')}a\r\nSubject: a`);
    },
  },
  'labels beside text that is not UTF-8': {
    limit: HEADER,
    pieces: ['x-'.repeat(60_000), 'x', 'gb18030'].flatMap((label) => [`${label} a:`, `${label} `]),
    make(piece, size) {
      const [label, name] = piece.split(' ');
      const words = ['big5', 'euc-kr', 'a', 'b'].map((each) => `=?${each}?q?a?=`).join(' ');
      const head = `Content-Type: text/plain\r\nContent-Type: a/b; charset=${label.slice(0, size / 2)}\r\nX-A: ${words}\r\n`;
      const line = `${name}\xff${repeat('=?a?q?=ff?=x', (size - head.length) / 4900 - 6)}\r\n`;
      return message(`${head}${line.repeat(Math.min(4900, (size - head.length) / line.length))}Subject: a`);
    },
  },
  "a part's header": {
    limit: 1_000_000,
    pieces: PIECES,
    make: (piece, size) => parts(`Content-Type: text/plain; name=${repeat(piece, size)}\r\n\r\na`, 1),
  },
  "many parts' headers": {
    limit: 7_800_000,
    pieces: ['a ', '"', '=?utf-8?b?4g==?=\xe9', ';a=b', ';name*0*=%41'],
    make: (piece, size) => parts(`Content-Type: text/plain; name=${repeat(piece, size / 990)}\r\n\r\na`, size),
  },
  "an attached message's header": {
    limit: 1_000_000,
    pieces: PIECES,
    make: (piece, size) => parts(`Content-Type: message/rfc822\r\n\r\nTo: ${repeat(piece, size)}\r\n\r\na`, 1),
  },
  "an attached message's Subject": {
    limit: 1_000_000,
    pieces: ['a ', '\xe9', '\xe9 ', '"', '=?utf-8?b?4g==?=\xe9'],
    make: (piece, size) => parts(`Content-Type: message/rfc822\r\n\r\nSubject: ${repeat(piece, size)}\r\n\r\na`, 1),
  },
  "many attached messages' headers": {
    limit: BODY,
    pieces: ['a,', 'a ', '=?utf-8?b?4g==?=\xe9', '\xe9'],
    make(piece, size) {
      const text = repeat(piece, size / 1000);
      return parts(`Content-Type: message/rfc822\r\n\r\nFrom: ${text}\r\nSubject: ${text}\r\n\r\na`, size);
    },
  },
  "many parts' parameters": {
    limit: 7_900_000,
    pieces: [";#*=x''a", ';#*=%e9', ' name#=a', '; name*#*=%e9', '; #==?a?q?=e9?='],
    make(piece, size) {
      const parameters = Array.from({ length: 7800 / (piece.length + 2) }, (_, index) => piece.replace('#', index));
      return parts(`Content-Type: a/b${parameters.join('')}\r\n\r\na`, size * 0.98);
    },
  },
  'distinct long fields in nested parts': {
    limit: BODY,
    pieces: ['ID: a', 'Description: "', 'Location: \xe9', 'MD5: \x01'],
    make(piece, size) {
      const long = `Content-${piece}${repeat(piece.at(-1), size / 910)}`;
      const open = (level) => `Content-Type: multipart/related; boundary=${level}x\r\n\r\n--${level}x\r\n`;
      const image = (index) => `--47x\r\nContent-Type: image/png\r\n${long}${1000 + index}\r\n\r\na\r\n`;
      const many = (length, make) => Array.from({ length }, (_, index) => make(index)).join('');
      return `${FROM}${many(48, open)}Content-Type: text/html\r\n\r\na\r\n${many(900, image)}`;
    },
  },
  'an encoded attached message': {
    limit: 300_000,
    pieces: [";#*=x''a", ' name#=a', '\r\nTo: a,'],
    make(piece, size) {
      const fields = Array.from({ length: size / 14 }, (_, index) => piece.replace('#', index)).join('');
      const inner = Buffer.from(`Content-Type: a/b${fields}\r\n\r\na`).toString('base64');
      return parts(`Content-Type: message/rfc822\r\nContent-Transfer-Encoding: base64\r\n\r\n${inner}`, 1);
    },
  },
  text: inBody('Subject: a', ['a ', '\r\n', '\xe9', '\x1b$B', '[http:', UUENCODED]),
  'distinct parameters': {
    limit: 1_000_000,
    pieces: ["*=x''a", '=a'],
    make(piece, size) {
      const parameters = Array.from({ length: size / 16 }, (_, index) => `;\r\n ${index}${piece}`).join('');
      return parts(`Content-Type: text/plain${parameters}\r\n${'--x\r\n'.repeat(5)}Content-ID: a\r\n\r\na`, 1);
    },
  },
  'signed text': inBody(`${SIGNATURE('subject')}Subject: a`, [' ', 'a \r\n']),
  'signed blank lines': {
    limit: BODY,
    pieces: ['\n', '\r\n', ' \r\n'],
    make(piece, size) {
      const signatures = SIGNATURE('to') + SIGNATURE('to').replace('/relaxed', '/simple');
      return message(`${signatures}Subject: a`, `${repeat(piece, size)}a`);
    },
  },
  'flowed text': inBody('Content-Type: text/plain; format=flowed; delsp=yes', ['a \r\n', '> ']),
  'quoted-printable': inBody('Content-Transfer-Encoding: quoted-printable', ['=', ' ']),
  base64: inBody('Content-Transfer-Encoding: base64', ['a', 'A=']),
  'a multipart': inBody('Content-Type: multipart/mixed; boundary=b', ['--\r\n', '--b']),
  'text beside HTML': {
    limit: BODY,
    pieces: ['<'],
    make: (piece, size) => parts(`Content-Type: text/html\r\n\r\na\r\n--b\r\n\r\n${repeat(piece, size)}`, 1),
  },
  'a message that loses an attachment': {
    limit: BODY,
    pieces: ['\r\n', '\xe9', '--\r\n'],
    make: (piece, size) =>
      parts(
        `Content-Type: message/rfc822\r\n\r\nContent-Transfer-Encoding: quoted-printable\r\n\r\nbegin 644 a.exe\r\n#0V%T\r\nend\r\n${repeat(piece, size)}`,
        1,
      ),
  },
  HTML: inBody('Content-Type: text/html', MARKUP),
};
