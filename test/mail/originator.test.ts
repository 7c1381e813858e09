import fc from 'fast-check';
import libmime from 'libmime';
import { simpleParser } from 'mailparser';
import addressparser from 'nodemailer/lib/addressparser';
import { expect, test } from 'vitest';
import { canonicalAddress } from '../../lib/mail/address.js';
import { unfolded } from '../../lib/mail/fields.js';
import { readOriginator } from '../../lib/mail/originator.js';
import { trickyFrom } from '../support/tricky-from.js';

test.each([false, true])('other parsers read alike whatever is accepted (signed: %s)', async (isSigned) => {
  let accepted = 0;
  const property = fc.asyncProperty(trickyFrom, async (source) => {
    const read = readOriginator(source, isSigned);
    if (!read) return;
    accepted++;
    const { from } = await simpleParser(Buffer.from(`${read.field.raw}\r\n\r\n`, 'latin1'));
    const readings = [from.value, addressparser(unfolded(read.field), { flatten: true })];
    for (const reading of readings)
      expect(reading.map(({ address }) => canonicalAddress(address))).toEqual(read.addresses.map(canonicalAddress));
    // A reader that decodes first may lose its way, but must find no other address.
    for (const { address } of addressparser(libmime.decodeWords(unfolded(read.field)), { flatten: true }))
      expect(address.endsWith('@example.com') && !read.addresses.includes(address), address).toBe(false);
    expect(readOriginator(read.field, isSigned).field).toBe(read.field);
  });
  await fc.assert(property, { seed: 5322, numRuns: 1500 });
  expect(accepted).toBeGreaterThan(500);
});

test('a name that is a dot behind a comment is written anew', () => {
  expect(readOriginator({ name: 'from', raw: 'From: (c). <z@o.example>' }).field.raw).toBe(
    'From: "(c)." <z@o.example>',
  );
});

test.each([
  ['"ceo@example.com\r\n " <z@outside.example>', '"ceo@example.com " <z@outside.example>'],
  ['z@outside.example (a\r\n b)', 'z@outside.example (a b)'],
  ['"Doe, Jo"\r\n <z@outside.example>', '"Doe, Jo"\r\n <z@outside.example>'],
  [
    `ceo@example.com ${'x'.repeat(70)} <z@outside.example>`,
    `"ceo@example.com ${'x'.repeat(70)}"\r\n <z@outside.example>`,
  ],
])('no fold is left inside the quotes or the comment of %j', (written, expected) => {
  const { raw } = readOriginator({ name: 'from', raw: `From: ${written}` }).field;
  expect(raw.replace(/^From:\s+/, '')).toBe(expected);
});
