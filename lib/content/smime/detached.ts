// Takes a multipart/signed message apart (RFC 1847 §2.1). What the signature leaves out must hold nothing that a reader
// would show.

import type { Content } from '../../mail/content.js';
import { STRAY_PARAMETER, serializeFields } from '../../mail/fields.js';
import { MAX_LINE } from '../../mail/lines.js';
import { describingFields, MAX_DESCRIBING_BYTES } from '../../mail/mime/mend.js';
import { Part } from '../../mail/mime/part.js';
import { bytesOf, collect } from '../../util/bytes.js';
import { splitInTurns } from '../../util/find-text.js';
import { decoded } from './entity.js';

const CRLF = Buffer.from('\r\n');

/** Gives nothing for a boundary that readers could differ on. RFC 2046 §5.1.1 allows 70 characters of ASCII. */
function boundaryOf({ fields }: Content): string | undefined {
  const sources = fields.filter(({ name, raw }) => name === 'content-type' || STRAY_PARAMETER.test(raw));
  const written = sources.map(({ raw }) => raw).join(' ');
  // In another character set, a byte can be a quote to one reader and half a letter to the next.
  if (/[^\t\r\n -~]|=\?/.test(written)) return undefined;
  const { boundary = '' } = new Part(serializeFields(describingFields(fields)), undefined);
  const declarations = written.match(/boundary(\*0)?\*?\s*=/gi) ?? [];
  return declarations.length === 1 && /^[ -~]{0,199}[!-~]$/.test(boundary) ? boundary : undefined;
}

function isSignatureHead(head: Buffer): boolean {
  if (head.length > MAX_DESCRIBING_BYTES) return false;
  const { fields, type, name } = new Part(head, undefined);
  const isSound =
    fields.every((each) => each.name) && fields.filter((each) => each.name === 'content-type').length === 1;
  // Some gateways keep only the name.
  const isSignature =
    /^application\/(x-)?pkcs7-signature$/.test(type) || (type === 'application/octet-stream' && name === 'smime.p7s');
  return isSound && isSignature;
}

/** Takes a body whose lines end in CRLF, with exactly two parts. Gives the first one's bytes, and the second one's content. */
export async function splitSigned(content: Content): Promise<{ data: Buffer; signature: Buffer } | undefined> {
  const boundary = boundaryOf(content);
  if (!boundary) return undefined;
  const body = await collect(bytesOf(CRLF, content.body()));
  const pieces = await splitInTurns(body, Buffer.from(`\r\n--${boundary}`), 5);
  const [data, signature] = pieces.slice(1, 3).map((piece) => {
    const padding = /^[ \t]*\r\n/.exec(piece.toString('latin1', 0, MAX_LINE));
    return padding && piece.subarray(padding[0].length);
  });
  if (pieces.length !== 4 || pieces[3]?.toString('latin1', 0, 2) !== '--' || !data || !signature) return undefined;
  // A reader that guesses at the boundary would find parts in such a preamble.
  if (pieces[0]?.includes('\n--')) return undefined;
  const [head = CRLF, encoded = CRLF] = await splitInTurns(signature, Buffer.from('\r\n\r\n'), 2);
  return isSignatureHead(head) ? { data, signature: await decoded('base64', bytesOf(encoded)) } : undefined;
}
