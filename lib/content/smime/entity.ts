// S/MIME wraps a message's MIME entity: its Content fields and its body (RFC 8551 §3.1).

import libmime from 'libmime';
import type { Content } from '../../mail/content.js';
import { wholeOf, withoutDkim } from '../../mail/content.js';
import type { Field } from '../../mail/fields.js';
import { decodedValue, field, parseFields, valueIn } from '../../mail/fields.js';
import { splitIncoming } from '../../mail/head.js';
import { FlawFinder, withCrlf } from '../../mail/lines.js';
import { describingFields } from '../../mail/mime/mend.js';
import { fieldsNamed, readAuthors } from '../../mail/originator.js';
import { decodedBytes, encodingNamed, isIdentity } from '../../mail/transfer-encoding.js';
import type { Bytes } from '../../util/bytes.js';
import { bytesOf, collect } from '../../util/bytes.js';
import { inTurns } from '../../util/turns.js';

const MAX_INNER_HEAD = 256 * 1024;

const isOfEntity = ({ name }: Field): boolean => name.startsWith('content-');

const describingValue = ({ fields }: Content, name: string): string | undefined =>
  valueIn(describingFields(fields), name);

export function typeOf(content: Content): { value: string; params: Record<string, string | undefined> } {
  const { value, params } = libmime.parseHeaderValue(describingValue(content, 'content-type') ?? 'text/plain');
  return { value: value.toLowerCase(), params };
}

export function entityOf(content: Content): Bytes {
  const fields = content.fields.filter(isOfEntity);
  return wholeOf({
    ...content,
    fields: fields.length > 0 ? fields : [field('Content-Type', 'text/plain; charset=us-ascii')],
  });
}

/** The message, with another entity in the place of its own. */
export function withEntity(outer: Content, inner: Content): Content {
  const kept = outer.fields.filter((each) => !isOfEntity(each) && each.name !== 'mime-version');
  return withoutDkim({ ...inner, fields: [...kept, field('MIME-Version', '1.0'), ...inner.fields.filter(isOfEntity)] });
}

/** Throws HeadTooLargeError. */
export async function withRawEntity(outer: Content, entity: Buffer): Promise<Content> {
  const canonical = await collect(withCrlf(bytesOf(entity)));
  // A sender may have wrapped bare text, with no header of its own.
  const { head, body } = await splitIncoming(bytesOf(canonical), MAX_INNER_HEAD);
  const rest = await collect(body);
  const finder = new FlawFinder();
  for await (const chunk of inTurns(bytesOf(rest))) finder.add(chunk);
  return withEntity(outer, {
    fields: parseFields(head),
    body: () => inTurns(bytesOf(rest)),
    flaws: finder.flaws,
    size: canonical.length,
  });
}

export const base64Lines = (bytes: Buffer): Buffer =>
  Buffer.from(bytes.toString('base64').replace(/.{1,76}/g, '$&\r\n'), 'latin1');

export const decoded = (encoding: string, body: Bytes): Promise<Buffer> =>
  collect(decodedBytes(encoding, inTurns(body)));

/** The body of an application/pkcs7-mime message. Binary would not survive mail, so one that names no encoding is base64. */
export async function opaqueBody(content: Content): Promise<Buffer | undefined> {
  if (!/^application\/(x-)?pkcs7-mime$/.test(typeOf(content).value)) return undefined;
  const encoding = encodingNamed(describingValue(content, 'content-transfer-encoding') ?? '');
  return decoded(isIdentity(encoding) ? 'base64' : encoding, content.body());
}

/** The message is not rewritten here, so a sloppy From counts only if no reader can find another address in it. */
export function authorOf({ fields }: Content): string | undefined {
  const read = readAuthors(fields);
  const [from] = fieldsNamed(fields, 'from');
  const [author, another] = read?.addresses ?? [];
  if (!from || !author || another) return undefined;
  return read?.fields.includes(from) || !decodedValue(from).replaceAll(author, '').includes('@') ? author : undefined;
}
