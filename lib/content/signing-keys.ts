// Which DKIM keys sign a copy. A signature vouches for From, so that must have only one reading.

import type { DkimKeys } from '../config/content.js';
import { canonicalDomain, canonicalDomainOf } from '../mail/address.js';
import { decodedValue, type Field } from '../mail/fields.js';
import { fieldsNamed, MAX_ORIGINATOR_BYTES, readAuthors } from '../mail/originator.js';

export interface Signing {
  keys: DkimKeys;
  /** The header to sign and send. */
  fields: Field[];
  /** It would have been signed, if its From could be read. */
  isUnreadable?: boolean;
}

/** A device's `From: Scanner` claims no address. */
function namesNobody([from, another]: Field[]): boolean {
  return (
    !another &&
    from?.name === 'from' &&
    from.raw.length <= MAX_ORIGINATOR_BYTES &&
    !from.raw.includes('@') &&
    !/@|=\?/.test(decodedValue(from))
  );
}

/** With `byDomain`, a key signs only for authors at its domain or below it. Otherwise each signs for anyone. */
export function chooseKeys(candidates: DkimKeys, byDomain: boolean, fields: Field[]): Signing {
  const froms = candidates.length > 0 ? fieldsNamed(fields, 'from') : [];
  // RFC 6376 §5.4: a signature must cover From.
  if (froms.length === 0) return { keys: [], fields };
  const authors = readAuthors(fields);
  if (!authors)
    return namesNobody(froms) ? { keys: byDomain ? [] : candidates, fields } : { keys: [], fields, isUnreadable: true };
  const domains = authors.addresses.map((address) => `.${canonicalDomainOf(address)}`);
  const keys = candidates.filter(
    ({ domain }) => !byDomain || domains.every((author) => author.endsWith(`.${canonicalDomain(domain)}`)),
  );
  return { keys, fields: keys.length > 0 ? authors.fields : fields };
}
