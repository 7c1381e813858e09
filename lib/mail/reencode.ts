import { pipeline, Readable } from 'node:stream';
import type { MimeNode } from '@zone-eu/mailsplit';
import type { Bytes } from '../util/bytes.js';
import { foldLongLines, parseFields, serializeFields } from './fields.js';
import { FlawFinder, MAX_LINE } from './lines.js';
import type { Flaw } from './message.js';
import { mimeChunks } from './mime.js';

const CRLF = Buffer.from('\r\n');
const ignore = (): void => undefined;

const isSigned = (node: MimeNode): boolean =>
  node.multipart === 'signed' || (node.parentNode && isSigned(node.parentNode));

/** The positions, in reading order, of the parts that have one of the flaws. */
async function findParts(bytes: Bytes, flaws: readonly Flaw[]): Promise<Set<number>> {
  const parts = new Set<number>();
  let position = -1;
  let finder = new FlawFinder();
  for await (const chunk of mimeChunks(bytes)) {
    if (chunk.type === 'node') {
      position++;
      finder = new FlawFinder();
    } else if (chunk.type === 'body') {
      finder.add(chunk.value);
      // Eight-bit text nearly always gets through, which is better than surely breaking its signature.
      const matters = (flaw: Flaw): boolean => flaws.includes(flaw) && !(flaw === 'eightBit' && isSigned(chunk.node));
      if (finder.flaws.some(matters)) parts.add(position);
    }
  }
  return parts;
}

function headerOf(node: MimeNode): Buffer {
  const header = node.getHeaders();
  return header.length > MAX_LINE ? serializeFields(parseFields(header).map(foldLongLines)) : header;
}

async function* encodePart(node: MimeNode, body: Bytes): Bytes {
  const decoder = node.getDecoder();
  const isText = node.encoding !== 'base64' && (node.contentType || 'text/plain').startsWith('text/');
  const encoder = node.getEncoder(isText ? 'quoted-printable' : 'base64');
  if (node.root && node.headers && !node.headers.hasHeader('mime-version')) node.headers.add('MIME-Version', '1.0', 1);
  yield headerOf(node);
  yield* pipeline(Readable.from(body, { objectMode: false }), decoder, encoder, ignore);
  if (node.root && !isText) yield CRLF;
}

/** For the text around a multipart's parts, which no reader shows (RFC 2046 §5.1.1). */
const breakLines = (text: Buffer): Buffer =>
  Buffer.from(text.toString('latin1').replace(/[^\r\n]{499}(?=[^\r\n])/g, '$&\r\n'), 'latin1');

/**
 * Encodes again only those parts that have one of the flaws, so that their decoded content stays the same.
 * It reads the message twice, because a part's encoding is declared ahead of its first long line.
 */
export async function* reencode(open: () => Bytes, flaws: readonly Flaw[]): Bytes {
  const flawed = await findParts(open(), flaws);
  const chunks = mimeChunks(open());
  let next = await chunks.next();
  async function* body(): Bytes {
    for (next = await chunks.next(); !next.done && next.value.type === 'body'; next = await chunks.next()) {
      yield next.value.value;
    }
  }
  try {
    for (let position = -1; !next.done; ) {
      const chunk = next.value;
      if (chunk.type === 'node' && flawed.has(++position)) {
        yield* encodePart(chunk, body());
        continue;
      }
      if (chunk.type === 'node') yield headerOf(chunk);
      else yield chunk.type === 'data' && flaws.includes('longLine') ? breakLines(chunk.value) : chunk.value;
      next = await chunks.next();
    }
  } finally {
    await chunks.return(undefined);
  }
}
