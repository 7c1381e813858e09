// A form upload (RFC 7578).

import { randomUUID } from 'node:crypto';
import type { RequestSettings } from '../../config/request.js';
import type { ReadAttachment } from '../../mail/mime/reader.js';
import { fill } from '../../mail/template.js';
import { type Bytes, bytesOf } from '../../util/bytes.js';
import { encodedInTurns } from '../../util/text-slices.js';
import { fillJson, type Values } from './templates.js';

/** As browsers write a name (HTML, "multipart/form-data encoding algorithm"). */
const quoted = (name: string): string => `"${name.replace(/["\\\p{Cc}]/gu, encodeURIComponent)}"`;

/** §4.2: a receiver may use the name as a path. */
export function fileNameOf({ name }: ReadAttachment, position: number): string {
  const safe = name.replace(/[/\\\p{Cc}\p{Surrogate}]/gu, '_').replace(/^\.+/, '_');
  return safe || `attachment-${position + 1}`;
}

export const mediaTypeOf = ({ likelyType: type = '' }: ReadAttachment): string =>
  /^(?!multipart\/)[\w.+-]+\/[\w.+-]+$/.test(type) ? type : 'application/octet-stream';

export function multipartBody(
  { fields = {}, files }: NonNullable<RequestSettings['multipart']>,
  values: Values,
  attachments: ReadAttachment[],
): { type: string; bytes: Bytes } {
  const boundary = `postern-${randomUUID()}`;
  const part = (head: string, content: Buffer | Bytes): (Buffer | Bytes)[] => [
    Buffer.from(`--${boundary}\r\nContent-Disposition: form-data; ${head}\r\n\r\n`),
    content,
    Buffer.from('\r\n'),
  ];
  const texts = Object.entries(fields).flatMap(([name, value]) =>
    part(
      `name=${quoted(name)}`,
      encodedInTurns(typeof value === 'string' ? fill(value, values) : fillJson(value, values)),
    ),
  );
  const uploads = attachments.flatMap((each, position) => {
    if (files === undefined || !each.content) return [];
    const name = quoted(files.replaceAll('$(index)', String(position)));
    const head = `name=${name}; filename=${quoted(fileNameOf(each, position))}\r\nContent-Type: ${mediaTypeOf(each)}`;
    return part(head, each.content);
  });
  return {
    type: `multipart/form-data; boundary=${boundary}`,
    bytes: bytesOf(...texts, ...uploads, Buffer.from(`--${boundary}--\r\n`)),
  };
}
