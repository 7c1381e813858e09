// The form in which search compares text. It ignores case, accents' composition and line breaks.

import { decodedValue, type Field } from '../mail/fields.js';
import { normalize } from '../mail/unicode.js';
import { mapSlices } from '../util/turns.js';

export const searchable = (text: string): string =>
  normalize(text, 'NFC')
    .toLowerCase()
    .replace(/[\s\0]{2,}|[^\S ]|\0/g, ' ')
    .replace(/\p{Surrogate}/gu, '\ufffd');

/** Accents, Hangul's vowels and finals, and the second half of a surrogate pair belong to what goes before. */
const STARTS_CHARACTER = /[^\p{M}\u1160-\u11ff\udc00-\udfff]/u;

/** The same for a text of any length. */
export async function searchableInTurns(text: string): Promise<string> {
  const slices = await mapSlices(text, (following) => following.search(STARTS_CHARACTER), searchable);
  // A run of white space may have been cut in two.
  return slices.map((slice, index) => (slices[index - 1]?.endsWith(' ') ? slice.replace(/^ /, '') : slice)).join('');
}

/** RFC 5322 §4.4 lets comments and spaces stand inside an address, so such a field is given without them too. */
export function searchableValue(each: Field): string {
  const value = decodedValue(each);
  const isLoose = /^(from|to|b?cc)$/.test(each.name) && /[\s)]@|@[\s(]/.test(value);
  return searchable(isLoose ? `${value} ${value.replace(/\([^()]*\)|\s/g, '')}` : value);
}
