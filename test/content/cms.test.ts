import { OctetString } from 'asn1js';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { partOf, readCms } from '../../lib/content/smime/cms.js';
import { splitInTurns } from '../../lib/util/find-text.js';
import { element } from '../support/awkward-smime.js';

const signedData = (content, rest = '3100') =>
  Buffer.from(
    `308006092a864886f70d010702a08030800201013100308006092a864886f70d010701${content}0000${rest}000000000000`,
    'hex',
  );

test.each([
  ['whole', 'a0040402' + '6869'],
  ['in chunks', 'a0802480' + '040168' + '0400' + '040169' + '00000000'],
  ['in chunks of chunks', 'a00e2480' + '2403040168' + '040169' + '2400' + '0000'],
  ['with a needlessly long length', 'a008048400000002' + '6869'],
])('signed content is read %s', (_, content) => {
  expect(String(readCms(signedData(content)).content)).toBe('hi');
});

test.each([
  ['a chunk that runs past its string', 'a006240304026869'],
  ['a chunk of another type', 'a00624040c026869'],
  ['two contents', 'a006040168040169'],
  ['a second place for content', 'a003040168a003040169'],
  ['an end of contents in a string with a length', 'a00a24080401680000040169'],
  ['a primitive with no length', 'a080048068690000'],
  ['deep chunks', `a080${'2480'.repeat(120)}${'0000'.repeat(121)}`],
  ['too many chunks', `a0802480${'0400'.repeat(200_000)}00000000`],
])('signed data with %s is unreadable', (_, content) => {
  expect(readCms(signedData(content))).toBeUndefined();
});

test('a structure that is cut short anywhere is unreadable', () => {
  const whole = signedData('a080248004016804016900000000');
  for (let end = 0; end < whole.length; end++) expect(readCms(whole.subarray(0, end)), String(end)).toBeUndefined();
});

test('compressed data is unreadable, since rules could not look inside it', () => {
  expect(readCms(Buffer.from('3011060b2a864886f70d0109100109a0023000', 'hex'))).toBeUndefined();
});

test('a certificate past the bound never reaches the library', () => {
  const withCertificate = (size) => {
    const certificates = element(0xa0, element(0x30, element(0x06, Buffer.alloc(size, 1))));
    return readCms(signedData('', `${certificates.toString('hex')}3100`)).certificates[0];
  };
  expect(partOf(withCertificate(30_000))).toHaveLength(30_008);
  expect(() => partOf(withCertificate(33_000))).toThrow('too large');
});

test.each([0, 127, 128, 255, 256, 65_535, 65_536])('an element of %d bytes is written as DER', (size) => {
  const valueHex = Buffer.alloc(size, 7);
  expect(element(0x04, valueHex)).toEqual(Buffer.from(new OctetString({ valueHex }).toBER()));
});

test('a body is cut at each separator, also across the slices that are searched', async () => {
  const gaps = fc.array(fc.oneof(fc.nat(3), fc.integer({ min: 2 ** 20 - 6, max: 2 ** 20 + 2 })), { maxLength: 4 });
  await fc.assert(
    fc.asyncProperty(gaps, async (sizes) => {
      const text = sizes.map((size) => 'a'.repeat(size)).join('\r\n--');
      const [first, second, ...rest] = text.split('\r\n--');
      const expected = [first, second ?? [], rest.length > 0 ? rest.join('\r\n--') : []].flat();
      const pieces = await splitInTurns(Buffer.from(text), Buffer.from('\r\n--'), 3);
      expect(pieces.map(({ length }) => length)).toEqual(expected.map(({ length }) => length));
    }),
    { seed: 1, numRuns: 40 },
  );
});
