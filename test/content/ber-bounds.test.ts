import { expect, test } from 'vitest';
import { isWithinBounds } from '../../lib/content/smime/ber-bounds.js';

const IDENTIFIER = `0683020000${'01'.repeat(2 ** 17)}`;

test.each([
  ['a long identifier', false, IDENTIFIER],
  ['one that runs past its parent', false, `3005${IDENTIFIER}`],
  ['one behind an end of contents with a length', false, `308302000a0083020005${IDENTIFIER}`],
  ["one inside a certificate's extension", false, `308302000a0483020005${IDENTIFIER}`],
  ['content that looks like one', true, `a08302000a0483020005${IDENTIFIER}`],
  ['many small structures', false, `3080${'3003060101'.repeat(6000)}0000`],
  ['many chunks of content', true, `2480${'04026869'.repeat(40_000)}0000`],
])('%s is within bounds: %s', (_, expected, hex) => {
  expect(isWithinBounds(Buffer.from(hex, 'hex'))).toBe(expected);
});
