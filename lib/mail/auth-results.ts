import libmime from 'libmime';
import { canonicalDomain, isAscii } from './address.js';
import type { Field } from './fields.js';
import { field, lenientName, unfolded } from './fields.js';
import { MAX_LINE } from './lines.js';

/** RFC 1035 §2.3.4. A longer name is slow to convert, and could be ours with characters that IDNA ignores. */
const MAX_NAME = 253;

function withoutComments(text: string): string {
  let depth = 0;
  return text.replace(/[()]|[^()]+/g, (piece) => {
    depth = Math.max(0, depth + Number(piece === '(') - Number(piece === ')'));
    return depth > 0 || piece === ')' ? ' ' : piece;
  });
}

/** RFC 8601 §5: whether the field claims to hold our results. Readers differ, so it is enough that it might. */
export function speaksFor(hostname: string, each: Field): boolean {
  if (lenientName(each) !== 'authentication-results') return false;
  // Folding it for the next hop could cut our name out of a longer one.
  if (each.raw.split('\r\n').some(({ length }) => length > MAX_LINE)) return true;
  const value = libmime.decodeWords(unfolded(each)).replace(/\\./g, (pair) => pair.slice(1));
  const written = each.raw.slice(each.raw.indexOf(':') + 1);
  const names = [unfolded(each), value, withoutComments(value), withoutComments(written)]
    .flatMap((text) => text.split(';', 1))
    .flatMap((text) => text.split(/[\s"()]+/));
  const mayBeOurs = (name: string): boolean =>
    (name.length > MAX_NAME && !isAscii(name)) || canonicalDomain(name) === canonicalDomain(hostname);
  return /\\[()]/.test(each.raw) || [...new Set(names)].some(mayBeOurs);
}

export const resultsField = (value: string): Field => ({
  name: 'authentication-results',
  raw: field('Authentication-Results', value).raw.replaceAll('; ', ';\r\n\t'),
});
