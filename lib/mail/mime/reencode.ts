// Gives the parts that a next hop could not take another transfer encoding.

import { pipeline, Readable } from 'node:stream';
import type { MimeNode } from '@zone-eu/mailsplit';
import type { Bytes } from '../../util/bytes.js';
import { foldLongLines, parseFields, serializeFields } from '../fields.js';
import { type Flaw, FlawFinder, MAX_LINE } from '../lines.js';
import { decodedBytes } from '../transfer-encoding.js';
import type { Part } from './part.js';
import { piecesOf } from './splitter.js';

/** `binary` is any part that declares that encoding. */
type Reason = Flaw | 'binary';

const CRLF = Buffer.from('\r\n');
const ignore = (): void => undefined;

export const isSigned = (part: Part): boolean => part.lineage.some(({ type }) => type === 'multipart/signed');

/** The positions, in reading order, of the parts that have one of the flaws. */
async function findParts(bytes: Bytes, flaws: readonly Reason[]): Promise<Set<number>> {
  const parts = new Set<number>();
  let position = -1;
  let finder = new FlawFinder();
  for await (const { kind, part, bytes: piece } of piecesOf(bytes)) {
    if (kind === 'head') {
      position++;
      finder = new FlawFinder();
    } else if (kind === 'body' && !part.isMultipart) {
      finder.add(piece);
      // Eight-bit text nearly always gets through, which is better than surely breaking its signature.
      const matters = (flaw: Flaw): boolean => flaws.includes(flaw) && !(flaw === 'eightBit' && isSigned(part));
      if (finder.flaws.some(matters) || (part.encoding === 'binary' && flaws.includes('binary'))) parts.add(position);
    }
  }
  return parts;
}

const folded = (head: Buffer): Buffer =>
  head.length > MAX_LINE && /^[^\r\n]{999}/m.test(head.toString('latin1'))
    ? serializeFields(parseFields(head).map(foldLongLines))
    : head;

/** Declares the encoding in `header`, and gives what encodes a body in it. */
export function encoderFor(part: Part, header: MimeNode, encoding: string): NodeJS.ReadWriteStream {
  if (part.isMessage && header.headers && !header.headers.hasHeader('mime-version'))
    header.headers.add('MIME-Version', '1.0', 1);
  return header.getEncoder(encoding);
}

async function* encodePart(part: Part, body: Bytes): Bytes {
  const header = part.editable();
  const isText = !/^(base64|binary)$/.test(part.encoding) && part.type.startsWith('text/');
  const encoder = encoderFor(part, header, isText ? 'quoted-printable' : 'base64');
  yield folded(header.getHeaders());
  yield* pipeline(Readable.from(decodedBytes(part.encoding, body), { objectMode: false }), encoder, ignore) as Bytes;
  if (!part.parent && !isText) yield CRLF;
}

/** For the text around a multipart's parts, which cannot be encoded (RFC 2046 §5.1.1). */
const tamed = (text: Buffer): Buffer =>
  Buffer.from(
    text
      .toString('latin1')
      .replaceAll('\0', '')
      .replace(/[^\r\n]{499}(?=[^\r\n])/g, '$&\r\n'),
    'latin1',
  );

/**
 * Encodes again only those parts that have one of the flaws, so that their decoded content stays the same.
 * It reads the message twice, because a part's encoding is declared ahead of its first long line.
 */
export async function* reencode(open: () => Bytes, flaws: readonly Reason[]): Bytes {
  const flawed = await findParts(open(), flaws);
  const tames = flaws.some((flaw) => flaw !== 'eightBit');
  const pieces = piecesOf(open());
  let next = await pieces.next();
  async function* body(): Bytes {
    for (next = await pieces.next(); !next.done && next.value.kind === 'body'; next = await pieces.next()) {
      yield next.value.bytes;
    }
  }
  try {
    for (let position = -1; !next.done; ) {
      const { kind, part, bytes } = next.value;
      if (kind === 'head' && flawed.has(++position)) {
        yield* encodePart(part, body());
        continue;
      }
      if (kind === 'head') yield folded(bytes);
      else
        yield tames && (kind === 'between' || part.boundary !== undefined || part.isMultipart) ? tamed(bytes) : bytes;
      next = await pieces.next();
    }
  } finally {
    await pieces.return(undefined);
  }
}
