import libmime from 'libmime';
import addressparser from 'nodemailer/lib/addressparser';
import { isAscii, quote, withAsciiDomain } from './address.js';
import { type Field, field, unfolded } from './fields.js';

export interface Mailbox {
  name: string;
  address: string;
}

/** The mailboxes in a field such as To, read leniently: `Doe, Jo <j@example.com>` is one. */
export function mailboxesOf(source: Field): Mailbox[] {
  const mailboxes: Mailbox[] = [];
  let stray: string[] = [];
  for (const { name, address } of addressparser(unfolded(source), { flatten: true })) {
    if (name) stray.push(libmime.decodeWords(name));
    if (!address) continue;
    mailboxes.push({ name: stray.join(', '), address });
    stray = [];
  }
  return mailboxes;
}

function formatMailbox({ name, address }: Mailbox): string {
  if (!name) return withAsciiDomain(address);
  return `${isAscii(name) ? quote(name) : libmime.encodeWord(name, 'B', 52)} <${withAsciiDomain(address)}>`;
}

export function mailboxField(label: string, mailboxes: Mailbox[]): Field {
  const { name, raw } = field(label, mailboxes.map(formatMailbox).join(', '));
  return { name, raw: libmime.foldLines(raw, 76) };
}
