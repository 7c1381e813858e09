// Visits a message's parts, and replaces some.

import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import type { MimeNode } from '@zone-eu/mailsplit';
import type { Content } from '../mail/content.js';
import { contentOf, wholeOf, withoutDkim } from '../mail/content.js';
import { flawsOf } from '../mail/lines.js';
import type { Part } from '../mail/mime/part.js';
import { encoderFor } from '../mail/mime/reencode.js';
import { type Role, Roles } from '../mail/mime/roles.js';
import { MimeLimitError, type MimeLimits, piecesOf, type Splitting } from '../mail/mime/splitter.js';
import { decodedBytes } from '../mail/transfer-encoding.js';
import type { Bytes } from '../util/bytes.js';
import { bytesOf, collect } from '../util/bytes.js';
import { inTurns } from '../util/turns.js';

/** Messages attached to messages are each decoded in memory. */
const MAX_ENCLOSED = 10;

export interface Leaf extends Role {
  part: Part;
  /** Without its transfer encoding. */
  content: Buffer;
}

interface Change {
  content: Buffer;
  /** That of a part which takes this one's place. */
  type?: string;
  charset?: string | undefined;
  forceBase64?: true;
}

/** Gives nothing to leave the part as it is. */
export type Visit = (leaf: Leaf) => Promise<Change | undefined>;

interface Splice {
  start: number;
  end: number;
  bytes: Buffer;
}

const through = (stream: NodeJS.ReadWriteStream, bytes: Buffer): Promise<Buffer> =>
  buffer(Readable.from(inTurns(bytesOf(bytes)), { objectMode: false }).pipe(stream));

/** Keeps the part's encoding if that can carry the content, and no line of it could pass for a boundary. */
async function encoded(part: Part, header: MimeNode, { content, type, forceBase64 }: Change): Promise<Buffer> {
  const encoding = type ? '7bit' : part.encoding;
  // RFC 2046 §5.2.1: an enclosed message may not be encoded.
  const tolerated =
    encoding === 'quoted-printable' || (!type && part.enclosesMessage)
      ? ['eightBit', 'longLine']
      : /^(8bit|binary)$/.test(encoding)
        ? ['eightBit']
        : [];
  const fits = !/^(base64|x-uuencode)$/.test(encoding) && flawsOf(content).every((flaw) => tolerated.includes(flaw));
  if (fits && !forceBase64) {
    const body = encoding === 'quoted-printable' ? await through(header.getEncoder(encoding), content) : content;
    // The start of a boundary will do, and the search for a very long one is slow.
    if (!part.lineage.some(({ boundary }) => boundary && body.includes(`--${boundary.slice(0, 200)}`))) return body;
  }
  const body = await through(encoderFor(part, header, 'base64'), content);
  return part.parent ? body : Buffer.concat([body, Buffer.from('\r\n')]);
}

async function replacementOf(leaf: Leaf, visit: Visit, options: Splitting, depth: number): Promise<Buffer | undefined> {
  const { part, content } = leaf;
  let change = await visit(leaf);
  if (!change && /^message\/(rfc822|global)$/.test(part.type)) {
    if (depth === MAX_ENCLOSED)
      throw new MimeLimitError(`Messages are attached to messages more than ${MAX_ENCLOSED} deep`);
    const splices = await findSplices(bytesOf(content), visit, options, depth + 1);
    if (splices.length > 0) change = { content: await collect(spliced(bytesOf(content), splices)) };
  }
  if (!change) return undefined;
  const header = part.editable(change.type !== undefined);
  if (change.charset) header.setCharset(change.charset);
  if (change.type && header.headers) {
    header.headers.add('Content-Type', change.type);
    header.encoding = false;
  }
  const body = await encoded(part, header, change);
  const head = header.getHeaders();
  const gap = /(^|\n)\r*\n$/.test(head.toString('latin1')) ? '' : '\r\n';
  return Buffer.concat([head, Buffer.from(gap), body]);
}

async function findSplices(bytes: Bytes, visit: Visit, options: Splitting, depth = 0): Promise<Splice[]> {
  const splices: Splice[] = [];
  const roles = new Roles();
  let [offset, start] = [0, 0];
  let body: Buffer[] = [];
  for await (const { kind, part, bytes: piece } of piecesOf(bytes, options)) {
    if (kind === 'head') [start, body] = [offset, []];
    if (kind === 'body') body.push(piece);
    const last = splices.at(-1);
    // After an empty body, the line end before the delimiter was the header's.
    if (last?.end === offset && piece[0] === 0x2d) last.bytes = Buffer.concat([last.bytes, Buffer.from('\r\n')]);
    offset += piece.length;
    if (kind !== 'end' || part.children > 0 || offset === start) continue;
    const content = await collect(decodedBytes(part.encoding, inTurns(Readable.from(body.splice(0)))));
    const replacement = await replacementOf({ part, content, ...roles.of(part) }, visit, options, depth);
    if (replacement) splices.push({ start, end: offset, bytes: replacement });
  }
  return splices;
}

async function* spliced(bytes: Bytes, splices: Splice[]): Bytes {
  let [offset, next] = [0, 0];
  for await (const chunk of bytes) {
    const end = offset + chunk.length;
    let from = offset;
    for (let splice = splices[next]; splice && splice.start < end; splice = splices[next]) {
      if (splice.start >= from) yield* bytesOf(chunk.subarray(from - offset, splice.start - offset), splice.bytes);
      from = Math.min(splice.end, end);
      if (splice.end > end) break;
      next++;
    }
    yield* bytesOf(chunk.subarray(from - offset));
    offset = end;
  }
}

/** Visits each part once, at any depth, and leaves every byte outside the parts that it replaces. */
export async function rewriteParts(content: Content, limits: MimeLimits, visit: Visit): Promise<Content> {
  const { charsets } = content;
  const splices = await findSplices(wholeOf(content), visit, { limits, charsets, shallow: true });
  if (splices.length === 0) return content;
  const size = splices.reduce((sum, { start, end, bytes }) => sum + bytes.length - (end - start), content.size);
  const flaws = [...new Set([...content.flaws, ...splices.flatMap(({ bytes }) => flawsOf(bytes))])];
  return withoutDkim(await contentOf(() => spliced(wholeOf(content), splices), { size, flaws, charsets }));
}
