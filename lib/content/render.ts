// Makes the bytes that a next hop gets.

import { resultsField } from '../mail/auth-results.js';
import { type Content, wholeOf } from '../mail/content.js';
import type { Field } from '../mail/fields.js';
import { field, foldLongLines, serializeFields } from '../mail/fields.js';
import { withCrlf } from '../mail/lines.js';
import type { Message } from '../mail/message.js';
import { isSigned, reencode } from '../mail/mime/reencode.js';
import { piecesOf } from '../mail/mime/splitter.js';
import type { Bytes } from '../util/bytes.js';

/** What the next hop demands of a message. */
export interface Demands {
  /** Lines of at most 998 bytes, and no NUL (RFC 5322 §2.3). */
  shortLines?: boolean;
  sevenBit?: boolean;
  repair?: (fields: Field[]) => Field[];
  /** For the header of each part within a multipart. */
  repairInParts?: (fields: Field[]) => Field[];
}

/** What every copy gets: no Bcc (RFC 5322 §3.6.3), CRLF line ends, and the results that were known only after its last byte. */
export function tidied(content: Content, { authentication }: Message): Content {
  const fields = content.fields.filter(({ name }) => name !== 'bcc' && name !== 'resent-bcc');
  return {
    ...content,
    fields: authentication ? [resultsField(authentication.header), ...fields] : fields,
    body: content.flaws.includes('bareNewline') ? () => withCrlf(content.body()) : content.body,
  };
}

async function* withPartsRepaired(message: Bytes, repair: (fields: Field[]) => Field[]): Bytes {
  for await (const { kind, part, bytes } of piecesOf(message, { shallow: true })) {
    const fields = kind === 'head' && part.parent && !isSigned(part) ? repair(part.fields) : undefined;
    yield fields && part.fields.some((each, index) => each !== fields[index]) ? serializeFields(fields) : bytes;
  }
}

/** Changes no more than the next hop demands. */
export function fitted(content: Content, { shortLines, sevenBit, repair, repairInParts }: Demands): () => Bytes {
  const repaired = repair?.(content.fields) ?? content.fields;
  const whole = (): Bytes => wholeOf({ ...content, fields: shortLines ? repaired.map(foldLongLines) : repaired });
  const hasParts = repairInParts && repaired.some(({ name, raw }) => name === 'content-type' && /multipart/i.test(raw));
  const open = hasParts ? () => withPartsRepaired(whole(), repairInParts) : whole;
  const flaws = content.flaws.filter(
    (flaw) => ((flaw === 'longLine' || flaw === 'nul') && shortLines) || (flaw === 'eightBit' && sevenBit),
  );
  return flaws.length === 0 ? open : () => reencode(open, flaws);
}

/** RFC 5321 §4.4: the last hop records the envelope's sender. */
export const withReturnPath =
  (from: string) =>
  (fields: Field[]): Field[] => [
    field('Return-Path', `<${from}>`),
    ...fields.filter(({ name }) => name !== 'return-path'),
  ];
