// ENVELOPE (RFC 9051 §7.5.2), from a message's header.

import libmime from 'libmime';
import addressparser from 'nodemailer/lib/addressparser';
import { splitAddress } from '../../lib/mail/address.js';
import { withQuotedNames } from '../../lib/mail/address-list.js';
import { type Field, unfolded, valueIn } from '../../lib/mail/fields.js';
import type { InTurn } from '../../lib/util/turns.js';
import { nstring, string, toUtf8 } from './format.js';

/** For all the address fields of one answer. The parser cannot yield, and `a,` grows tenfold on its way out. */
const MAX_ADDRESS_BYTES = 512 * 1024;
const MAX_ADDRESSES = 20_000;

/** A header's raw bytes are in no known character set, so they go out as an encoded word. */
export const headerText = (value: string | undefined): string =>
  nstring(value && /[^\0-\x7f]/.test(value) ? toUtf8(libmime.encodeWords(value, 'B', 52)) : value);

function formatAddresses(list: string): string {
  // RFC 5322 §4.4: the parser drops a source route.
  const routes = new Map([...list.matchAll(/<(@[^<>:]*):([^<>]*)>/g)].map(([, route, address]) => [address, route]));
  const one = ({ name, address = '' }: { name: string; address?: string | undefined }): string => {
    const route = routes.get(address);
    const { local, domain } = splitAddress(address || name);
    // NIL in the place of the domain would start a group.
    return `(${headerText((address && name) || undefined)} ${nstring(route && toUtf8(route))} ${string(toUtf8(local))} ${string(toUtf8(domain))})`;
  };
  return addressparser(list)
    .map((each) => {
      if (!each.group) return one(each);
      const members = each.group.filter(({ address }) => address).map(one);
      return `(NIL NIL ${headerText(each.name)} NIL)${members.join('')}(NIL NIL NIL NIL)`;
    })
    .join('');
}

/** Serves one answer, which holds an envelope for each attached message. */
export class EnvelopeWriter {
  readonly #inTurn: InTurn;
  #bytesLeft = MAX_ADDRESS_BYTES;
  #addressesLeft = MAX_ADDRESSES;

  constructor(inTurn: InTurn) {
    this.#inTurn = inTurn;
  }

  async write(fields: Field[]): Promise<string> {
    const plain = (name: string): Promise<string> => this.#inTurn(() => headerText(valueIn(fields, name)));
    const from = await this.#addresses(fields, 'from');
    const lists = [from];
    for (const name of ['sender', 'reply-to']) lists.push((await this.#addresses(fields, name)) || from);
    for (const name of ['to', 'cc', 'bcc']) lists.push(await this.#addresses(fields, name));
    const shown = lists.map((list) => (list ? `(${list})` : 'NIL'));
    const all = await Promise.all([
      plain('date'),
      plain('subject'),
      ...shown,
      plain('in-reply-to'),
      plain('message-id'),
    ]);
    return `(${all.join(' ')})`;
  }

  async #addresses(fields: Field[], wanted: string): Promise<string> {
    let all = '';
    for (const each of fields.filter(({ name }) => name === wanted)) {
      if (this.#bytesLeft <= 0 || this.#addressesLeft <= 0) break;
      all += await this.#inTurn(() => formatAddresses(this.#take(each)));
    }
    return all;
  }

  /** As much of a field's value as there is room for. */
  #take(source: Field): string {
    const list = unfolded(withQuotedNames({ ...source, raw: source.raw.slice(0, this.#bytesLeft) }));
    const isCut = source.raw.length > this.#bytesLeft;
    this.#bytesLeft -= source.raw.length;
    for (const { index } of list.matchAll(/[,;]|$/g)) if (--this.#addressesLeft === 0) return list.slice(0, index);
    // Half an address might be someone else's.
    return isCut ? list.slice(0, list.lastIndexOf(',') + 1) : list;
  }
}
