// Makes a header acceptable to SES.

import libmime from 'libmime';
import addressparser from 'nodemailer/lib/addressparser';
import { isAscii, isValidLocalPart, splitAddress, withAsciiDomain } from '../../mail/address.js';
import { addressField, addressListOf, withQuotedNames } from '../../mail/address-list.js';
import { type Field, field, labelOf, ownFields, textField, unfolded } from '../../mail/fields.js';
import { isDescribing, mendedField } from '../../mail/mime/mend.js';

/** SES refuses a message in which one of these repeats. */
const SINGLE =
  /^(accept-?language|archived-at|auto-submitted|bounces-to|comments|content-(alternative|base|class|description|disposition|duration|id|language|length|location|md5|transfer-encoding|type)|date|delivered-to|disposition-notification-(options|to)|errors-to|from|importance|in-reply-to|keywords|list-(archive|help|id|owner|post|subscribe|unsubscribe|unsubscribe-post)|message-(context|id)|mime-version|organization|original-(from|message-id|recipient|subject)|precedence|priority|references|reply-to|return-receipt-to|sender|solicitation|sensitivity|subject|thread-(index|topic)|user-agent|vbr-info|to|cc)$/;

/** SES signs and sets the return path itself, obeys `X-SES-*`, and refuses a line with no name. */
const REMOVED = /^(dkim-signature|domainkey-signature|return-path|x-ses-.*|)$/;
const ADDRESS_FIELDS = /^(from|sender|reply-to|to|cc)$/;

/** RFC 1123 §2.1 */
const LABEL = /^(?!-)[a-z\d-]{1,63}(?<!-)$/i;

/** One address that SES cannot read fails the whole call. */
export function sesTakes(address: string): boolean {
  const { local, domain } = splitAddress(withAsciiDomain(address));
  const labels = domain.split('.');
  return (
    isAscii(local) &&
    isValidLocalPart(local) &&
    labels.length > 1 &&
    labels.every((label) => LABEL.test(label)) &&
    /\D/.test(labels.at(-1) ?? '')
  );
}

/** Outlook's habit. In a group (RFC 5322 §3.4), a semicolon is right. */
const hasSemicolons = (unquoted: string): boolean => /^[^:]*:[^:]*;/.test(unquoted);

/** As in `Doe, Jo <jo@example.com>`. */
const hasCommaInName = (unquoted: string): boolean =>
  (unquoted.match(/(?<![^@<>])[^@<>]*</g) ?? []).some((name) =>
    /[^\s,]/.test(name.slice(name.search(/[:,]/) + 1, Math.max(0, name.lastIndexOf(',')))),
  );

function repairAddresses(given: Field): Field[] {
  const original = withQuotedNames(given);
  const written = addressparser(unfolded(original), { flatten: true });
  const unquoted = original.raw.replace(/(?<!\\)"(?:[^"\\]|\\.)*"/g, '');
  const fine = isAscii(original.raw) && !hasSemicolons(unquoted) && !/,/.test(original.name === 'from' ? unquoted : '');
  if (fine && !hasCommaInName(unquoted) && written.length > 0 && written.every(({ address }) => sesTakes(address)))
    return [original];
  const mailboxes = addressListOf(original).filter(({ address }) => sesTakes(address));
  if (mailboxes.length > 0) return [addressField(labelOf(original), mailboxes)];
  return original.name === 'to' ? [field('To', 'undisclosed-recipients:;')] : [];
}

/** RFC 2045 §5.1: a value with a space, a colon or the like needs quotes. */
const UNQUOTED_VALUE = /;\s*[\w*-]+\s*=(?!\s*")[^;]*[()<>@,:\\/[\]?=\s](?<=\S|\s(?=[^;\s]))/;

function repairContentField(given: Field): Field {
  const original = mendedField(given);
  if (!/^content-(type|disposition)$/.test(original.name)) return original;
  const value = unfolded(original);
  if (isAscii(value) && !UNQUOTED_VALUE.test(value.replace(/(?<!\\)"(?:[^"\\]|\\.)*"/g, '""'))) return original;
  return field(labelOf(original), libmime.buildHeaderValue(libmime.parseHeaderValue(value)));
}

/** SES reads these in every part's header. Only the first of each name counts with us, so the others are left out. */
export function repairPartForSes(fields: Field[]): Field[] {
  const seen = new Set<string>();
  return fields.flatMap((each) => {
    if (isDescribing(each) && seen.has(each.name)) return [];
    seen.add(each.name);
    return [repairContentField(each)];
  });
}

function toAscii(original: Field): Field {
  if (isDescribing(original)) return repairContentField(original);
  return isAscii(original.raw) ? original : textField(labelOf(original), unfolded(original));
}

/** Makes an ordinary header acceptable to SES. `sender` stands in for a From that is missing or unusable. */
export function repairForSes(fields: Field[], sender: string): Field[] {
  const seen = new Set<string>();
  const own = ownFields(fields);
  const repaired = own.flatMap((original) => {
    const { name } = original;
    if (REMOVED.test(name) || (seen.has(name) && SINGLE.test(name))) return [];
    seen.add(name);
    return ADDRESS_FIELDS.test(name) ? repairAddresses(original) : [toAscii(original)];
  });
  if (!repaired.some(({ name }) => name === 'from')) repaired.push(field('From', sender));
  // The blank line that was missing before the first delimiter.
  return own.length < fields.length ? [...repaired, { name: '', raw: '' }, ...fields.slice(own.length)] : repaired;
}
