// Takes in a whole message from this machine, whose envelope may have to be read from its header.

import { addressField, addressListOf } from '../mail/address-list.js';
import { type Field, parseFields, serializeFields } from '../mail/fields.js';
import { splitIncoming } from '../mail/head.js';
import { withCrlf } from '../mail/lines.js';
import type { Runtime } from '../runtime/runtime.js';
import { type Bytes, bytesOf } from '../util/bytes.js';
import { type Submitter, submitBytes } from './submit.js';

export class NoRecipientsError extends Error {}

export interface LocalEnvelope {
  through: Submitter['through'];
  /** By default the address in the header, or else `fallbackFrom`. */
  from?: string | undefined;
  fallbackFrom: string;
  /** For a From field, if the message has none. */
  fullName?: string | undefined;
  to: string[];
  /** Adds the recipients in the header. */
  readsHeader: boolean;
}

const addressesIn = (fields: Field[], names: RegExp): string[] =>
  fields
    .filter(({ name }) => names.test(name))
    .flatMap((each) => {
      // A bare user name, as cron writes it, is no address to the parser.
      const bare = each.raw.replace(/^[^:]*:|"[^"]*"|\([^()]*\)/g, '').split(',');
      const users = each.raw.includes('<')
        ? []
        : bare.map((item) => item.trim()).filter((item) => /^[\w.+-]+$/.test(item));
      return [...addressListOf(each).map(({ address }) => address), ...users];
    });

function recipientsIn(fields: Field[], isPickup: boolean): string[] {
  // IIS's pickup folder carries the envelope in these; RFC 5322 §3.6.6 covers mail that is sent on.
  const kinds = [...(isPickup ? [/^x-receiver$/] : []), /^resent-(to|b?cc)$/, /^(to|b?cc)$/];
  return kinds.map((names) => addressesIn(fields, names)).find((found) => found.length > 0) ?? [];
}

export async function submitLocal(runtime: Runtime, envelope: LocalEnvelope, raw: Bytes): Promise<string> {
  const { through, fallbackFrom, fullName, readsHeader } = envelope;
  const { head, body } = await splitIncoming(withCrlf(raw), runtime.config.limits.headerSize);
  const written = parseFields(head);
  const isPickup = through === 'pickup';
  const to = [...envelope.to, ...(readsHeader ? recipientsIn(written, isPickup) : [])];
  if (to.length === 0 && !runtime.config.routes.some(({ rewrite }) => rewrite?.defaultTo))
    throw new NoRecipientsError('The message has no recipients.');
  const [author] = [...(isPickup ? addressesIn(written, /^x-sender$/) : []), ...addressesIn(written, /^from$/)];
  const from = envelope.from ?? author ?? fallbackFrom;
  const fields = written.filter(({ name }) => !(isPickup && /^x-(sender|receiver)$/.test(name)));
  if (fullName && from && !fields.some(({ name }) => name === 'from')) {
    const domain = runtime.config.defaultDomain ?? runtime.config.hostname;
    fields.push(addressField('From', [{ name: fullName, address: from.includes('@') ? from : `${from}@${domain}` }]));
  }
  const whole = fields.length > 0 ? bytesOf(serializeFields(fields), body) : body;
  return submitBytes(runtime, { through, address: '127.0.0.1' }, { from, to }, whole);
}
