// The sections of a message that FETCH can name (RFC 9051 §6.4.5).

import { type Field, parseFields, serializeFields } from '../../lib/mail/fields.js';
import { decoderFor, isIdentity } from '../../lib/mail/transfer-encoding.js';
import type { Outline } from '../../lib/mailbox/outline.js';
import { type Bytes, bytesOf, collect } from '../../lib/util/bytes.js';
import { type InTurn, inTurns } from '../../lib/util/turns.js';
import { string } from './format.js';
import { BadError, NoError, type Scanner } from './scanner.js';

export interface Section {
  /** As it is echoed, without the brackets. */
  label: string;
  path: number[];
  what: string;
  fields: string[];
}

export type Open = (range: { start: number; end: number }) => Bytes;

/** Some bytes of known length, of which any stretch can be read. */
export interface Stretch {
  length: number;
  read(start: number, end: number): Bytes;
}

export function readSection(args: Scanner, isBinary: boolean): Section {
  args.expect(/\[/y, 'a section in brackets');
  const numbers = args.take(/[1-9]\d{0,8}(\.[1-9]\d{0,8}){0,100}/y) ?? '';
  const pattern = numbers ? /\.(HEADER(\.FIELDS(\.NOT)?)?|TEXT|MIME)/iy : /HEADER(\.FIELDS(\.NOT)?)?|TEXT/iy;
  const name = (!isBinary && args.take(pattern)?.toUpperCase()) || '';
  const fields = name.includes('FIELDS') ? args.space().list(() => args.string().toUpperCase()) : [];
  if (name.includes('FIELDS') && fields.length === 0) throw new BadError('Expected the names of header fields');
  args.expect(/\]/y, 'the end of the section');
  const names = fields.map((each) => (/^[\w.-]+$/.test(each) ? each : string(each)));
  const label = numbers + name + (fields.length > 0 ? ` (${names.join(' ')})` : '');
  return { label, path: numbers ? numbers.split('.').map(Number) : [], what: name.replace(/^\./, ''), fields };
}

const innerOf = ({ type, children: [inner] }: Outline): Outline | undefined =>
  type.startsWith('message/') ? inner : undefined;

/** A message that is no multipart has one part, which is its own body. */
function partAt(root: Outline, path: number[]): Outline | undefined {
  let part: Outline | undefined = root;
  for (const [depth, number] of path.entries()) {
    const message: Outline | undefined = depth === 0 ? part : part && innerOf(part);
    const whole: Outline | undefined = message ?? part;
    if (whole?.type.startsWith('multipart/')) part = whole.children[number - 1];
    else part = number === 1 ? message : undefined;
  }
  return part;
}

const held = (bytes: Buffer): Stretch => ({
  length: bytes.length,
  read: (start, end) => bytesOf(bytes.subarray(start, end)),
});
/** One FETCH can ask for thousands of these before it sends any. */
const MAX_HELD_BYTES = 16 * 1024;
const madeAgain = (length: number, make: () => Promise<Buffer>): Stretch => ({
  length,
  async *read(start, end) {
    yield (await make()).subarray(start, end);
  },
});
const NOTHING = held(Buffer.alloc(0));

const stored = (open: Open, from: number, to: number): Stretch => ({
  length: to - from,
  read: (start, end) => (start < end ? open({ start: from + start, end: from + end }) : bytesOf()),
});

export async function bodySection(
  root: Outline,
  { path, what, fields }: Section,
  open: Open,
  inTurn: InTurn,
): Promise<Stretch> {
  const part = partAt(root, path);
  if (!part) return NOTHING;
  if (what === '') return stored(open, path.length > 0 ? part.bodyStart : 0, part.end);
  if (what === 'MIME') return stored(open, part.start, part.bodyStart);
  const message = path.length > 0 ? innerOf(part) : root;
  if (!message) return NOTHING;
  if (what === 'TEXT') return stored(open, message.bodyStart, message.end);
  const header = stored(open, message.start, message.bodyStart);
  if (what === 'HEADER') return header;
  const named = new Set(fields);
  const isWanted = ({ name }: Field): boolean => named.has(name.toUpperCase()) !== what.endsWith('NOT');
  const select = async (): Promise<Buffer> => {
    const head = await collect(header.read(0, header.length));
    return inTurn(() => serializeFields(parseFields(head).filter(isWanted)));
  };
  const selected = await select();
  return selected.length <= MAX_HELD_BYTES ? held(selected) : madeAgain(selected.length, select);
}

/** RFC 3516. A part is decoded once to be measured and again to be sent, so that it is never held. */
export async function binarySection(root: Outline, section: Section, open: Open, inTurn: InTurn): Promise<Stretch> {
  const raw = await bodySection(root, section, open, inTurn);
  const encoding = (section.path.length > 0 && partAt(root, section.path)?.encoding) || '7bit';
  if (/^([78]bit|binary)$/.test(encoding)) return raw;
  if (isIdentity(encoding)) throw new NoError('[UNKNOWN-CTE] The part has an unknown transfer encoding');
  async function* decoded(): Bytes {
    const decode = decoderFor(encoding);
    for await (const chunk of inTurns(raw.read(0, raw.length))) yield await inTurn(() => decode(chunk));
    yield decode();
  }
  let length = 0;
  for await (const chunk of decoded()) length += chunk.length;
  async function* read(start: number, end: number): Bytes {
    let offset = 0;
    for await (const chunk of decoded()) {
      yield chunk.subarray(Math.max(0, start - offset), Math.max(0, end - offset));
      offset += chunk.length;
      if (offset >= end) return;
    }
  }
  return { length, read };
}
