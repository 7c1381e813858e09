// ENVELOPE and BODYSTRUCTURE (RFC 9051 §7.5.2), from a message's outline.

import libmime from 'libmime';
import addressparser from 'nodemailer/lib/addressparser';
import { splitAddress } from '../../lib/mail/address.js';
import { withQuotedNames } from '../../lib/mail/address-list.js';
import { type Field, parseFields, unfolded } from '../../lib/mail/fields.js';
import { describingFields } from '../../lib/mail/mime/mend.js';
import type { Outline } from '../../lib/mailbox/outline.js';
import { nstring, string, toUtf8 } from './format.js';

export interface Telling {
  charsets: string[] | undefined;
  isRev2: boolean;
}

const fieldsOf = ({ head }: Outline, { charsets }: Telling): Field[] =>
  parseFields(Buffer.from(head, 'latin1'), charsets);

/** A header's raw bytes are in no known character set, so they go out as an encoded word. */
const text = (value: string | undefined): string =>
  nstring(value && /[^\0-\x7f]/.test(value) ? toUtf8(libmime.encodeWords(value, 'B', 52)) : value);

function valueIn(fields: Field[], name: string): string | undefined {
  const found = fields.find((each) => each.name === name);
  return found && unfolded(found);
}

function addresses(fields: Field[], wanted: string): string | undefined {
  const own = fields.filter(({ name }) => name === wanted);
  // RFC 5322 §4.4: the parser drops a source route.
  const routed = own.flatMap((each) => [...unfolded(each).matchAll(/<(@[^<>:]*):([^<>]*)>/g)]);
  const routes = new Map(routed.map(([, route, address]) => [address, route]));
  const one = ({ name, address = '' }: { name: string; address?: string | undefined }): string => {
    const route = routes.get(address);
    const { local, domain } = splitAddress(address || name);
    // NIL in the place of the domain would start a group.
    return `(${text((address && name) || undefined)} ${nstring(route && toUtf8(route))} ${string(toUtf8(local))} ${string(toUtf8(domain))})`;
  };
  const all = own
    .flatMap((each) => addressparser(unfolded(withQuotedNames(each))))
    .map((each) =>
      each.group
        ? `(NIL NIL ${text(each.name)} NIL)${each.group
            .filter(({ address }) => address)
            .map(one)
            .join('')}(NIL NIL NIL NIL)`
        : one(each),
    );
  return all.length > 0 ? `(${all.join('')})` : undefined;
}

export function envelopeOf(outline: Outline, telling: Telling): string {
  const fields = fieldsOf(outline, telling);
  const plain = (name: string): string => text(valueIn(fields, name));
  const from = addresses(fields, 'from');
  const senders = [from, ...['sender', 'reply-to'].map((name) => addresses(fields, name) ?? from)];
  const lists = [...senders, ...['to', 'cc', 'bcc'].map((name) => addresses(fields, name))].map(
    (list) => list ?? 'NIL',
  );
  return `(${[plain('date'), plain('subject'), ...lists, plain('in-reply-to'), plain('message-id')].join(' ')})`;
}

function parameters(all: Record<string, string>): string {
  const pairs = Object.entries(all).map(([name, value]) => `${string(toUtf8(name))} ${text(value)}`);
  return pairs.length > 0 ? `(${pairs.join(' ')})` : 'NIL';
}

/** The message inside a part, if this client can be told of it. */
const enclosedBy = ({ type, children: [inner] }: Outline, isRev2: boolean): Outline | undefined =>
  type === 'message/rfc822' || (type === 'message/global' && isRev2) ? inner : undefined;

/** `extended` gives BODYSTRUCTURE, and otherwise BODY. */
export function structureOf(outline: Outline, telling: Telling, extended: boolean): string {
  const fields = fieldsOf(outline, telling);
  const [type, disposition] = ['content-type', 'content-disposition'].map((name) =>
    libmime.parseHeaderValue(valueIn(describingFields(fields), name) ?? ''),
  );
  const inner = enclosedBy(outline, telling.isRev2);
  // The grammar demands an envelope after this type, and an encoded message has none to give.
  const isOpaque = !inner && /^message\/(rfc822|global)$/.test(outline.type) && outline.children.length === 0;
  const [major = '', minor = ''] = toUtf8(isOpaque ? 'application/octet-stream' : outline.type).split('/');
  const languages =
    valueIn(fields, 'content-language')
      ?.split(/[\s,]+/)
      .filter(Boolean) ?? [];
  const extension = [
    disposition?.value ? `(${text(disposition.value.toLowerCase())} ${parameters(disposition.params)})` : 'NIL',
    languages.length > 0 ? `(${languages.map(text).join(' ')})` : 'NIL',
    text(valueIn(fields, 'content-location')),
  ];
  if (major === 'multipart') {
    const parts = outline.children.map((child) => structureOf(child, telling, extended)).join('');
    return `(${[parts, string(minor), ...(extended ? [parameters(type?.params ?? {}), ...extension] : [])].join(' ')})`;
  }
  const items = [
    string(major),
    string(minor),
    parameters({ ...(major === 'text' && !type?.params.charset && { charset: 'us-ascii' }), ...type?.params }),
    text(valueIn(fields, 'content-id')),
    text(valueIn(fields, 'content-description')),
    text(outline.encoding),
    outline.end - outline.bodyStart,
    ...(inner ? [envelopeOf(inner, telling), structureOf(inner, telling, extended)] : []),
    ...(inner || major === 'text' ? [outline.lines] : []),
    ...(extended ? [text(valueIn(fields, 'content-md5')), ...extension] : []),
  ];
  return `(${items.join(' ')})`;
}
