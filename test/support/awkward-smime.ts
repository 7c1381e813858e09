// S/MIME that makes a careless parser slow, in the form of awkward-input.ts.

import { execFileSync } from 'node:child_process';
import { X509Certificate } from 'node:crypto';
import { readBer, writeElement } from '../../lib/content/smime/ber.js';
import { repeat } from './awkward-input.js';
import { certFile, pem } from './basics.js';

const hex = (text) => Buffer.from(text, 'hex');
export const element = (id, ...contents) => Buffer.concat(writeElement(id, contents));
const repeated = (piece, size) => hex(repeat(piece, size * 2));
const bytesIn = ({ ber, start, end }) => ber.subarray(start, end);

const cms = (input, ...args) => execFileSync('openssl', ['cms', ...args], { input, maxBuffer: 2 ** 27 });
const sign = (entity, ...more) =>
  cms(entity, '-sign', '-crlfeol', '-signer', certFile('alice.pem'), '-inkey', certFile('alice.key'), ...more);
const encrypt = (entity, ...more) => cms(entity, '-encrypt', '-crlfeol', ...more, certFile('alice.pem'));
const textOf = (size) => `Content-Type: text/plain\r\n\r\n${repeat(`${'a'.repeat(70)}\r\n`, size)}`;
const message = (entity) => `From: alice@example.com\r\n${entity.toString('latin1')}\r\n`;
const opaque = (ber) =>
  `Content-Type: application/pkcs7-mime\r\nContent-Transfer-Encoding: base64\r\n\r\n${ber.toString('base64').replace(/.{76}/g, '$&\r\n')}`;

/** The BER with another element at the end of a path of child numbers. */
function replacing(ber, path, replacement) {
  const rebuild = (parent, [first, ...rest]) =>
    first === undefined
      ? replacement
      : element(
          parent.id,
          ...parent.children.map((child, at) => (at === first ? rebuild(child, rest) : bytesIn(child))),
        );
  return rebuild(readBer(ber), path);
}

/** By name: a value of so many bytes. */
const VALUES = {
  identifier: (size) => element(0x06, repeated('01', size)),
  'one long arc': (size) => element(0x06, repeated('81', size), hex('01')),
  integer: (size) => element(0x02, repeated('7f', size)),
  text: (size) => element(0x0c, repeated('c3a9', size)),
  'broken text': (size) => element(0x0c, repeated('c3', size)),
  'combining marks': (size) => element(0x0c, repeated('e0bdb1', size), hex('78')),
  time: (size) => element(0x18, repeated('31', size)),
  sequences: (size) => element(0x30, repeated('3000', size)),
  names: (size) => element(0x30, repeated('31093007060255040c0161', size)),
  'alternative names': (size) => element(0x30, repeated('820161', size)),
  policies: (size) => element(0x30, repeated('300306012a', size)),
};
const [SUBJECT_ALT_NAME, POLICIES] = ['551d11', '551d20'];
/** By place in a certificate (RFC 5280 §4.1): what a value looks like there. */
const extensions = (id) => (value) =>
  element(0xa3, element(0x30, element(0x30, element(0x06, hex(id)), element(0x04, value))));
const commonName = (value) => element(0x30, element(0x31, element(0x30, hex('0603550403'), value)));
const IN_CERTIFICATE = [
  [1, (value) => value],
  [5, (value) => value],
  [5, commonName],
  [7, extensions(SUBJECT_ALT_NAME)],
  [7, extensions(POLICIES)],
];
const inCertificate = ([place, wrap]) => ({
  limit: 31_000,
  pieces: Object.keys(VALUES),
  make(piece, size) {
    const changed = replacing(new X509Certificate(pem('alice.pem')).raw, [0, place], wrap(VALUES[piece](size)));
    const signed = sign(textOf(1), '-nodetach', '-outform', 'DER');
    return message(opaque(replacing(signed, [1, 0, 3], element(0xa0, ...Array(8).fill(changed)))));
  },
});

const WRAPPINGS = {
  nothing: (size) => textOf(size),
  'a signature': (size) => sign(textOf(size)),
  'an opaque signature': (size) => sign(textOf(size * 0.72), '-nodetach', '-stream'),
  'no signed attributes': (size) => sign(textOf(size * 0.72), '-nodetach', '-noattr'),
  'three signatures': (size) => sign(sign(sign(textOf(size * 0.38), '-nodetach'), '-nodetach'), '-nodetach'),
  'Triple DES': (size) => encrypt(sign(textOf(size * 0.72)), '-des3'),
  'empty lines': (size) => encrypt(Buffer.alloc(size * 0.72, '\n'), '-aes256', '-binary'),
  'lines like a boundary': (size) =>
    `Content-Type: multipart/signed; protocol=pkcs7-signature; boundary=${'b'.repeat(199)}c\r\n\r\n${repeat(`\r\n--${'b'.repeat(200)}`, size)}`,
};

export const SMIME = {
  'S/MIME content': {
    limit: 48 * 2 ** 20,
    pieces: Object.keys(WRAPPINGS),
    make: (piece, size) => message(WRAPPINGS[piece](size)),
  },
  'S/MIME chunks': {
    limit: 199_000,
    pieces: ['0400', '2400', `0481a0${'61'.repeat(160)}`],
    make: (piece, count) =>
      message(
        opaque(
          replacing(
            sign(textOf(1), '-nodetach', '-outform', 'DER'),
            [1, 0, 2, 1, 0],
            element(0x24, hex(piece.repeat(count))),
          ),
        ),
      ),
  },
  "S/MIME issuers' names": {
    limit: 20_000,
    pieces: ['e0bdb1', 'cd84cc96'],
    make(piece, size) {
      const name = (before, after) => commonName(element(0x0c, hex(before), repeated(piece, size), hex(after)));
      const changed = replacing(new X509Certificate(pem('alice.pem')).raw, [0, 3], name('', '78'));
      const signed = replacing(sign(textOf(1), '-nodetach', '-outform', 'DER'), [1, 0, 4, 0, 1, 0], name('01', '79'));
      return message(opaque(replacing(signed, [1, 0, 3], element(0xa0, ...Array(8).fill(changed)))));
    },
  },
  'S/MIME recipients': {
    limit: 31_000,
    pieces: Object.keys(VALUES),
    make(piece, size) {
      const envelope = encrypt(textOf(1), '-aes256', '-outform', 'DER');
      const recipient = bytesIn(readBer(envelope).children[1].children[0].children[1].children[0]);
      const changed = replacing(recipient, [1, 0], VALUES[piece](size));
      return message(opaque(replacing(envelope, [1, 0, 1], element(0x31, ...Array(32).fill(changed)))));
    },
  },
  ...Object.fromEntries(IN_CERTIFICATE.map((each, index) => [`S/MIME certificates ${index + 1}`, inCertificate(each)])),
};
