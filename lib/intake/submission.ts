// Repairs the header of mail from our own clients, as a submission server may (RFC 6409 §8).

import { withQuotedNames } from '../mail/address-list.js';
import type { Field } from '../mail/fields.js';

const ADDRESS_FIELDS = /^(from|sender|reply-to|to|cc)$/;
const LOCAL = String.raw`[\w!#$%&'*+/=?^{|}~.-]+`;
/** One address with its name and comments, or the comma after it. */
const ITEM = /(?:(?<!\\)"(?:[^"\\]|\\.)*"|\([^()]*\)|[^,])+|,/gs;
const BARE = new RegExp(String.raw`^(\s*(?:\([^()]*\)\s*)?(?!=\?)${LOCAL})(\s*(?:\([^()]*\)\s*)?)$`);
const BRACKETED = new RegExp(String.raw`(<${LOCAL})(>\s*(?:\([^()]*\)\s*)?)$`);

/** §8.4: `root (Cron Daemon)` becomes `root@example.com (Cron Daemon)`. */
function qualified(value: string, domain: string): string {
  const items = value.match(ITEM) ?? [];
  // In `Doe, Jo <jo@example.com>`, Doe is no address.
  const isSurname = (index: number): boolean =>
    /^\s*[A-Z]/.test(items[index] ?? '') && /^\s*[^\s"<][^"<]*</.test(items[index + 2] ?? '');
  return items
    .map((item, index) => (isSurname(index) ? item : item.replace(BARE, `$1@${domain}$2`)))
    .map((item) => item.replace(BRACKETED, `$1@${domain}$2`))
    .join('');
}

export function mendSubmitted(fields: Field[], domain: string | undefined): Field[] {
  // A repair would void the client's own signature.
  const isSigned = fields.some(({ name }) => name === 'dkim-signature');
  return fields.flatMap((each) => {
    // RFC 5321 §4.4: only the last hop writes one.
    if (each.name === 'return-path') return [];
    if (isSigned || !ADDRESS_FIELDS.test(each.name) || each.raw.length > 16_384) return each;
    const { raw } = withQuotedNames(each);
    const colon = raw.indexOf(':') + 1;
    return { ...each, raw: domain ? raw.slice(0, colon) + qualified(raw.slice(colon), domain) : raw };
  });
}
