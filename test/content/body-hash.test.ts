import { createHash } from 'node:crypto';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { BodyHash } from '../../lib/content/body-hash.js';

/** RFC 6376 §3.4.3 and §3.4.4, on the whole body at once. */
function canonical(body, kind) {
  const lines = body
    .split('\r\n')
    .map((line) => (kind === 'simple' ? line : line.replace(/[ \t]+/g, ' ').replace(/ $/, '')));
  while (lines.at(-1) === '') lines.pop();
  return lines.map((line) => `${line}\r\n`).join('') || (kind === 'simple' ? '\r\n' : '');
}

test.each(['simple', 'relaxed'])('the %s hash is that of the canonical body, wherever the chunks end', (kind) => {
  const piece = fc.constantFrom('a', '\xe9', ' ', '\t', '\r\n', '\r\n', '\r', 'b'.repeat(9000), '\r\n'.repeat(5000));
  const property = fc.property(fc.array(piece, { maxLength: 14 }), fc.constantFrom(1, 2, 7, 70_000), (pieces, size) => {
    const body = Buffer.from(pieces.join(''), 'latin1');
    const hash = new BodyHash(kind);
    for (let at = 0; at < body.length; at += size) hash.update(body.subarray(at, at + size));
    expect(hash.digest()).toBe(
      createHash('sha256')
        .update(canonical(pieces.join(''), kind), 'latin1')
        .digest('base64'),
    );
  });
  fc.assert(property, { seed: 6376, numRuns: 500 });
});
