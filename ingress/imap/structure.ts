// ENVELOPE and BODYSTRUCTURE (RFC 9051 §7.5.2), from a message's outline.

import libmime from 'libmime';
import { allowGuesses, type Guesses } from '../../lib/mail/charset.js';
import { type Field, parseFields, valueIn } from '../../lib/mail/fields.js';
import { describingFields, MAX_DESCRIBING_BYTES } from '../../lib/mail/mime/mend.js';
import type { Outline } from '../../lib/mailbox/outline.js';
import type { InTurn } from '../../lib/util/turns.js';
import { EnvelopeWriter, headerText } from './envelope.js';
import { string, toUtf8 } from './format.js';

export interface Telling {
  charsets: string[] | undefined;
  isRev2: boolean;
  inTurn: InTurn;
}

export type Write = (text: string) => Promise<void>;

/** What all the parts of one answer share. */
interface Answer extends Telling {
  extended: boolean;
  envelopes: EnvelopeWriter;
  guesses: Guesses;
  write: Write;
}

const fieldsOf = (
  { head }: Outline,
  { charsets, guesses, inTurn }: Telling & { guesses?: Guesses },
): Promise<Field[]> => inTurn(() => parseFields(Buffer.from(head, 'latin1'), charsets, guesses));

export const envelopeOf = async (outline: Outline, telling: Telling): Promise<string> =>
  new EnvelopeWriter(telling.inTurn).write(await fieldsOf(outline, telling));

function parameters(all: Record<string, string>): string {
  const pairs = Object.entries(all).map(([name, value]) => `${string(toUtf8(name))} ${headerText(value)}`);
  return pairs.length > 0 ? `(${pairs.join(' ')})` : 'NIL';
}

/** The message inside a part, if this client can be told of it. */
const enclosedBy = ({ type, children: [inner] }: Outline, isRev2: boolean): Outline | undefined =>
  type === 'message/rfc822' || (type === 'message/global' && isRev2) ? inner : undefined;

/** `extended` gives BODYSTRUCTURE, and otherwise BODY. It can be several times the message's size, so it is never held whole. */
export function writeStructure(outline: Outline, telling: Telling, extended: boolean, write: Write): Promise<void> {
  const shared = { envelopes: new EnvelopeWriter(telling.inTurn), guesses: allowGuesses() };
  return describePart(outline, { ...telling, ...shared, extended, write });
}

async function describePart(outline: Outline, answer: Answer, parsed?: Field[]): Promise<void> {
  const { extended, isRev2, inTurn, write } = answer;
  const fields = parsed ?? (await fieldsOf(outline, answer));
  const [type, disposition] = await inTurn(() => {
    const describing = describingFields(fields);
    return ['content-type', 'content-disposition'].map((name) =>
      libmime.parseHeaderValue(valueIn(describing, name) ?? ''),
    );
  });
  const inner = enclosedBy(outline, isRev2);
  // The grammar demands an envelope after this type, and an encoded message has none to give.
  const isOpaque = !inner && /^message\/(rfc822|global)$/.test(outline.type) && outline.children.length === 0;
  const [major = '', minor = ''] = toUtf8(isOpaque ? 'application/octet-stream' : outline.type).split('/');
  const bounded = (name: string): string | undefined => valueIn(fields, name)?.slice(0, MAX_DESCRIBING_BYTES);
  const languages =
    bounded('content-language')
      ?.split(/[\s,]+/)
      .filter(Boolean) ?? [];
  const extension = [
    disposition?.value ? `(${headerText(disposition.value.toLowerCase())} ${parameters(disposition.params)})` : 'NIL',
    languages.length > 0 ? `(${languages.map(headerText).join(' ')})` : 'NIL',
    headerText(bounded('content-location')),
  ];
  const close = (items: (string | number)[]): Promise<void> => write(`${items.map((item) => ` ${item}`).join('')})`);
  if (major === 'multipart') {
    await write('(');
    for (const child of outline.children) await describePart(child, answer);
    return close([string(minor), ...(extended ? [parameters(type?.params ?? {}), ...extension] : [])]);
  }
  const basics = [
    string(major),
    string(minor),
    parameters({ ...(major === 'text' && !type?.params.charset && { charset: 'us-ascii' }), ...type?.params }),
    headerText(bounded('content-id')),
    headerText(bounded('content-description')),
    headerText(outline.encoding),
    outline.end - outline.bodyStart,
  ];
  await write(`(${basics.join(' ')}`);
  const last = [
    ...(inner || major === 'text' ? [outline.lines] : []),
    ...(extended ? [headerText(bounded('content-md5')), ...extension] : []),
  ];
  if (inner) await describeMessage(inner, answer);
  await close(last);
}

async function describeMessage(outline: Outline, answer: Answer): Promise<void> {
  const fields = await fieldsOf(outline, answer);
  await answer.write(` ${await answer.envelopes.write(fields)} `);
  await describePart(outline, answer, fields);
}
