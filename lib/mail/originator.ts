// The strict reading of From and Sender (RFC 5322 §3.6.2), for wherever they decide trust. What it accepts unchanged,
// every ordinary parser reads alike. What has one obvious address is written anew, and the rest is refused.

import { isUtf8 } from 'node:buffer';
import { canonicalDomain, isAscii, splitAddress, withAsciiDomain } from './address.js';
import { addressField } from './address-list.js';
import { withoutAddress } from './display.js';
import { decodeWords, hasUnsafeWord } from './encoded-words.js';
import { type Field, labelOf, lenientName, unfolded } from './fields.js';
import { MAX_LINE } from './lines.js';
import { normalize } from './unicode.js';

export const MAX_ORIGINATOR_BYTES = 2000;
const MAX_NAME = 200;

const ATEXT = String.raw`[\w!#$%&'*+/=?^${'`'}{|}~.\u0080-\uffff-]`;
const QUOTED = String.raw`"(?:[^"\\]|\\.)*"`;
/** Python's classic parser finds nobody in a field that has a comma in a comment. */
const COMMENT = String.raw`\([^()\\"<>@,]*\)`;
const WORDS = String.raw`[^()\\"<>@,;:]*`;
/** Parsers end a nested comment at different places, so only a flat one may have an "@". */
const WIDER_COMMENT = String.raw`\([^()\\"<>]*\)|\(${WORDS}(?:\(${WORDS}\)${WORDS})+\)`;
const ADDRESS = String.raw`(?:${ATEXT}+|"(?:${ATEXT}| )+")@(?:${ATEXT}+|\[[\w.:]+\])`;

/** One mailbox of RFC 5322 §3.4, with no group or route, and the comma after it. */
const mailboxPattern = (comment: string): RegExp =>
  new RegExp(
    String.raw`(?:((?:[ \t]|${ATEXT}|${QUOTED}|${comment})*)<(${ADDRESS})>|[ \t]*(${ADDRESS}))((?:[ \t]|${comment})*)(?:,(?!$)|$)`,
    'gy',
  );
const WHOLE_ADDRESS = new RegExp(`^${ADDRESS}$`);
const DOMAIN = /^(?:[\p{L}\p{M}\p{N}_-]+(?:\.[\p{L}\p{M}\p{N}_-]+)*|\[(?:[\d.]+|[Ii][Pp][Vv]6:[\da-fA-F.:]+)\])$/u;

export interface Originator {
  addresses: string[];
  /** The field itself, or one that says the same and can be read in only one way. */
  field: Field;
}

export function isPlainAddress(address: string): boolean {
  const { local, domain } = splitAddress(address);
  if (address.length > 254 || !WHOLE_ADDRESS.test(address) || !DOMAIN.test(domain)) return false;
  // Some readers decode an encoded word in an address, some turn a full-width "@" into a real one, and some begin a
  // new word at any kind of space.
  const folded = normalize(local.replace(/[" ]/g, ''), 'NFKC');
  const hidesAnother = address.includes('=?') || /[@<>(),;:"\\\s\p{C}]/u.test(folded);
  // RFC 5890 §2.3.2.1: Punycode that ends in a hyphen is no A-label. Some readers show xn--bank- as bank.
  const ascii = canonicalDomain(domain);
  return !hidesAnother && isAscii(ascii) && !ascii.split('.').some((label) => /^xn--.*-$/.test(label));
}

/** Some readers decode before they parse, and some know nothing of escapes. Neither may find an address in a name. */
function isPlainName(name: string, address: string): boolean {
  if (name.includes('\\') && name.includes('@')) return false;
  // RFC 5322 §4.1 allows a dot in a name, and Python fails on one at either end.
  if (/^\s*\.|\.$/.test(name.replace(/\([^()"]*\)/g, ''))) return false;
  if (!name.includes('=?')) return true;
  const decoded = decodeWords(name);
  return !/=\?|[@<>]|(?!\t)\p{Cc}/u.test(withoutAddress(decoded, address));
}

/** A name that follows the grammar, and that could mislead only a reader which does not. Even that finds no `<address>`. */
function isSoundName(name: string): boolean {
  if (name.includes('\\') && /[<>]/.test(name)) return false;
  return !name.includes('=?') || !/=\?|[<>]|(?!\t)\p{Cc}/u.test(decodeWords(name));
}

interface Grammar {
  mailbox: RegExp;
  allowsName(name: string, address: string): boolean;
}

const PLAIN: Grammar = { mailbox: mailboxPattern(COMMENT), allowsName: isPlainName };
/** A change would break the signature, and a forwarded copy would then fail DMARC. So more is left as it is. */
const SIGNED: Grammar = { mailbox: mailboxPattern(WIDER_COMMENT), allowsName: isSoundName };

function readUnchanged(source: Field, { mailbox, allowsName }: Grammar): string[] | undefined {
  // Folding a line that is too long to send could split its address.
  if (source.raw.split('\r\n').some((line) => line.length > MAX_LINE)) return undefined;
  const bytes = Buffer.from(source.raw.replaceAll('\r\n', ''), 'latin1');
  const [, value] = (isUtf8(bytes) && /^[\w-]+:((?:\t|[^\p{Cc}\p{Zl}\p{Zp}])+)$/u.exec(String(bytes))) || [];
  const mailboxes = [...(value ?? '').matchAll(mailbox)];
  if (mailboxes.map(([whole]) => whole).join('') !== value) return undefined;
  const addresses: string[] = [];
  for (const [, name = '', bracketed, bare, comments = ''] of mailboxes) {
    const address = bracketed ?? bare ?? '';
    const isAllowed = (text: string): boolean => !hasUnsafeWord(text) && allowsName(text, address);
    if (!isPlainAddress(address) || !isAllowed(name) || !isAllowed(comments)) return undefined;
    addresses.push(address);
  }
  return addresses;
}

/** Where the one address stands: in angle brackets, or else as the only word with an "@". */
function locateAddress(text: string): { start: number; end: number } | undefined {
  const masked = text.replace(/"(?:[^"\\]|\\.)*"|\([^()]*\)/g, (match) =>
    (match.startsWith('(') ? ' ' : '_').repeat(match.length),
  );
  const found = /[<>]/.test(masked)
    ? /^([^<>]*|[^@]*)(<[^<>]*>)[^<>@]*$/.exec(masked)
    : /^([^@]*[\s,;:]|)([^\s,;:@]+@[^\s,;:@]+)(?:[\s,;:][^@]*)?$/.exec(masked);
  const [, before = '', address] = found ?? [];
  return address ? { start: before.length, end: before.length + address.length } : undefined;
}

function rewrite(source: Field): Originator | undefined {
  const text = unfolded(source);
  const found = locateAddress(text);
  const address = found && text.slice(found.start, found.end).replace(/^<|>$/g, '').trim().replace(/\.$/, '');
  if (!found || !address || !isPlainAddress(address)) return undefined;
  const words = decodeWords(`${text.slice(0, found.start)} ${text.slice(found.end)}`, source)
    .replace(/["\\]/g, '')
    .replace(/=(?=\?)|[<>\p{Cc}\s]+/gu, ' ')
    .replace(/^[ ,;:]+|[ ,;:]+$/g, '');
  const name = [...words].slice(0, MAX_NAME).join('');
  // Quotes can shield an "@" only outside an encoded word.
  const shielded = isAscii(name) ? name : name.replaceAll('@', ' at ').slice(0, MAX_NAME);
  return { addresses: [withAsciiDomain(address)], field: addressField(labelOf(source), [{ name: shielded, address }]) };
}

/** Python's classic parser ends a quoted string or a comment at a fold. A relaxed DKIM signature survives unfolding. */
const hasInnerFold = ({ raw }: Field): boolean =>
  raw.includes('\r\n') &&
  (raw.match(/"(?:[^"\\]|\\.)*"|\((?:[^()]|\([^()]*\))*\)/gs) ?? []).some((each) => each.includes('\r\n'));

/** Gives nothing for a field that is too long, or has no one reading. */
export function readOriginator(source: Field, isSigned = false): Originator | undefined {
  if (!source.name || source.raw.length > MAX_ORIGINATOR_BYTES) return undefined;
  const field = hasInnerFold(source) ? { ...source, raw: source.raw.replaceAll('\r\n', '') } : source;
  const addresses = readUnchanged(field, PLAIN) ?? (isSigned ? readUnchanged(field, SIGNED) : undefined);
  return addresses ? { addresses, field } : rewrite(source);
}

/** Also finds a malformed line that a lenient reader would take for a field of this name, as with a form feed in it. */
export const fieldsNamed = (fields: readonly Field[], wanted: string): Field[] =>
  fields.filter((each) => lenientName(each) === wanted);

export const hasSignature = (fields: Field[]): boolean => fields.some(({ name }) => name === 'dkim-signature');

/** A message's authors, and its header with that From. Gives nothing unless it has one From that can be read. */
export function readAuthors(fields: Field[]): { addresses: string[]; fields: Field[] } | undefined {
  const [from, another] = fieldsNamed(fields, 'from');
  const read = from && !another ? readOriginator(from, hasSignature(fields)) : undefined;
  return read && { addresses: read.addresses, fields: fields.map((each) => (each === from ? read.field : each)) };
}
