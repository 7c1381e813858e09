// Reads who a message says it is from, where a login's senders or DMARC rest on that. Any other From is relayed as it is.

import { type Field, wellFormed } from '../mail/fields.js';
import {
  fieldsNamed,
  hasSignature,
  isPlainAddress,
  MAX_ORIGINATOR_BYTES,
  readAuthors,
  readOriginator,
} from '../mail/originator.js';
import { type Client, type Envelope, isTrusted } from './client.js';
import { checkSender } from './grants.js';
import { Refusal } from './refusal.js';

/** RFC 5322 §3.6.2 and §3.6.6. Mail programs show each as someone who sent the message. */
const ORIGINATOR_FIELDS = ['from', 'sender', 'resent-from', 'resent-sender'];
const MAX_ORIGINATOR_FIELDS = 20;

export interface Originators {
  /** The header, with each field that was read in a form that has only one reading, and no stray line beside it. */
  fields: Field[];
  /** The addresses that the login must be allowed to use. */
  claimed: string[];
  /** For DMARC. Absent if From cannot be read. */
  authors?: string[] | undefined;
}

const unreadable = (name: string): Refusal =>
  new Refusal(
    550,
    `5.7.1 ${name} must be one field of up to ${MAX_ORIGINATOR_BYTES} bytes, written as in: Name <name@example.com>`,
  );

function readForLogin(envelope: Envelope, fields: Field[]): Originators {
  const sources = ORIGINATOR_FIELDS.flatMap((name) => fieldsNamed(fields, name));
  if (sources.length > MAX_ORIGINATOR_FIELDS)
    throw new Refusal(550, `5.7.1 More than ${MAX_ORIGINATOR_FIELDS} fields name a sender`);
  const froms = fieldsNamed(fields, 'from').length;
  // A missing From is made from the envelope.
  if (froms > 1 || (froms === 0 && envelope.from !== '' && !isPlainAddress(envelope.from))) throw unreadable('From');
  const isSigned = hasSignature(fields);
  const read = new Map(
    sources.map((source) => {
      const originator = readOriginator(source, isSigned);
      if (!originator) throw unreadable(source.name.replace(/\b\w/g, (initial) => initial.toUpperCase()) || 'From');
      return [source, originator];
    }),
  );
  return {
    fields: wellFormed(fields.map((each) => read.get(each)?.field ?? each)),
    claimed: [...read.values()].flatMap(({ addresses }) => addresses),
  };
}

/** Throws a Refusal. */
export function readOriginators(client: Client, envelope: Envelope, fields: Field[]): Originators {
  if (client.identity?.grant?.senders) {
    const read = readForLogin(envelope, fields);
    for (const address of read.claimed) checkSender(client, address);
    return read;
  }
  const { verify } = client.settings;
  if (!verify || isTrusted(client)) return { fields, claimed: [] };
  const read = readAuthors(fields);
  // RFC 7489 §6.6.1
  if (!read && verify === 'enforce') throw unreadable('From');
  return { fields: wellFormed(read?.fields ?? fields), claimed: [], authors: read?.addresses };
}
