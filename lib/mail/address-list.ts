import libmime from 'libmime';
import addressparser from 'nodemailer/lib/addressparser';
import { isAscii, quote, withAsciiDomain } from './address.js';
import { decodeWords } from './encoded-words.js';
import { type Field, field, unfolded } from './fields.js';

export interface NamedAddress {
  name: string;
  address: string;
}

/** RFC 5322 §3.2.3: a name such as `mfp@example.com <mfp@example.com>` needs quotes, or it reads as a second address. */
export function withQuotedNames(source: Field): Field {
  if (!source.raw.includes('<')) return source;
  const raw = source.raw.replace(
    /(?<!\\)"(?:[^"\\]|\\.)*"|(?<=^[^:]{1,20}:\s{0,9}|,\s{0,9})([^\s"<>,():;][^"<>,():;\r\n]{0,200}?)(?=\s{0,9}<)/gs,
    (whole, name?: string) => (name && /[@[\]\\]/.test(name) && !name.includes('=?') ? quote(name) : whole),
  );
  return raw === source.raw ? source : { ...source, raw };
}

/** The mailboxes in a field such as To, read leniently: `Doe, Jo <j@example.com>` is one. */
export function addressListOf(source: Field): NamedAddress[] {
  const mailboxes: NamedAddress[] = [];
  let stray: string[] = [];
  for (const { name, address } of addressparser(unfolded(withQuotedNames(source)), { flatten: true })) {
    if (name) stray.push(decodeWords(name, source));
    if (!address) continue;
    mailboxes.push({ name: stray.join(', '), address });
    stray = [];
  }
  return mailboxes;
}

function formatAddress({ name, address }: NamedAddress): string {
  if (!name) return withAsciiDomain(address);
  return `${isAscii(name) ? quote(name) : libmime.encodeWord(name, 'B', 52)} <${withAsciiDomain(address)}>`;
}

export function addressField(label: string, mailboxes: NamedAddress[]): Field {
  const { name, raw } = field(label, mailboxes.map(formatAddress).join(', '));
  // Some parsers end a quoted string at a fold. No field of ours has a NUL, so that can stand in for a space.
  const unbreakable = raw.replace(/(?<!\\)"(?:[^"\\]|\\.)*"/g, (quoted) => quoted.replaceAll(' ', '\0'));
  return { name, raw: libmime.foldLines(unbreakable, 76).replaceAll('\0', ' ') };
}
