import libmime from 'libmime';
import { canonicalDomain } from './address.js';
import type { Field } from './fields.js';
import { field, unfolded } from './fields.js';

/** RFC 8601 §5: whether the field claims to hold our results. Readers differ, so it is enough that it might. */
export function speaksFor(hostname: string, each: Field): boolean {
  if (each.name !== 'authentication-results') return false;
  const value = libmime.decodeWords(unfolded(each)).replace(/\\./g, (pair) => pair.slice(1));
  let depth = 0;
  const uncommented = value.replace(/[()]|[^()]+/g, (piece) => {
    depth = Math.max(0, depth + Number(piece === '(') - Number(piece === ')'));
    return depth > 0 || piece === ')' ? ' ' : piece;
  });
  const names = [unfolded(each), value, uncommented]
    .flatMap((text) => text.split(';', 1))
    .flatMap((text) => text.split(/[\s"()]+/));
  return /\\[()]/.test(each.raw) || names.some((name) => canonicalDomain(name) === canonicalDomain(hostname));
}

export const resultsField = (value: string): Field => ({
  name: 'authentication-results',
  raw: field('Authentication-Results', value).raw.replaceAll('; ', ';\r\n\t'),
});
