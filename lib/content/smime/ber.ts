// The outline of BER (X.690 §8.1): where each element starts and ends. Asn1js cannot yield and is slow over some values,
// so it is given only small elements, and never the content.

/** Identifier octets (§8.1.2). */
const OCTET_STRING = 0x04;
export const IDENTIFIER = 0x06;
export const SEQUENCE = 0x30;
export const SET = 0x31;
export const TAGGED_ZERO = 0xa0;
export const CONSTRUCTED = 0x20;

const INDEFINITE = 0x80;
const MAX_ELEMENTS = 200_000;
const MAX_DEPTH = 100;

export class BerError extends Error {}

export interface Element {
  ber: Buffer;
  /** The first of its identifier octets. */
  id: number;
  start: number;
  contentsStart: number;
  end: number;
  children: Element[];
}

/** Reads the first element. Throws BerError. */
export function readBer(ber: Buffer): Element {
  let at = 0;
  let count = 0;
  const next = (limit: number): number => {
    if (at >= limit) throw new BerError('An element is cut short');
    return ber.readUInt8(at++);
  };
  const read = (limit: number, depth: number): Element => {
    if (++count > MAX_ELEMENTS || depth > MAX_DEPTH) throw new BerError('There are too many elements');
    const start = at;
    const id = next(limit);
    if (id === 0) throw new BerError('An end of contents is out of place');
    // §8.1.2.4: a high tag number follows in further octets.
    if ((id & 0x1f) === 0x1f) while (next(Math.min(limit, start + 5)) & 0x80);
    const form = next(limit);
    let length = form < INDEFINITE ? form : 0;
    for (let left = form - INDEFINITE; left > 0; left--) length = length * 256 + next(limit);
    const contentsStart = at;
    const end = at + length;
    if (end > limit) throw new BerError('An element is longer than what it is in');
    const children: Element[] = [];
    if (form === INDEFINITE) {
      if (!(id & CONSTRUCTED)) throw new BerError('A primitive element has no length');
      while (at + 2 > limit || ber.readUInt16BE(at) !== 0) children.push(read(limit, depth + 1));
      at += 2;
    } else if (id & CONSTRUCTED) while (at < end) children.push(read(end, depth + 1));
    else at = end;
    return { ber, id, start, contentsStart, end: at, children };
  };
  return read(ber.length, 0);
}

/** Throws BerError unless the element is there, and of that type. */
export function expecting(id: number, element: Element | undefined): Element {
  if (element?.id !== id) throw new BerError('An element is missing, or of another type');
  return element;
}

/** §8.7: the value of an octet string, which may come in chunks, and in chunks of chunks. Throws BerError. */
export function octetsOf(string: Element): Buffer {
  const { ber } = string;
  if (!(string.id & CONSTRUCTED)) return ber.subarray(string.contentsStart, string.end);
  const octets = Buffer.alloc(string.end - string.contentsStart);
  let length = 0;
  const add = (chunk: Element): void => {
    if (chunk.id === OCTET_STRING) length += ber.copy(octets, length, chunk.contentsStart, chunk.end);
    else expecting(OCTET_STRING | CONSTRUCTED, chunk).children.forEach(add);
  };
  string.children.forEach(add);
  return octets.subarray(0, length);
}

/** §10.1: puts an element's header before its contents, which are not copied. */
export function writeElement(id: number, contents: Buffer[]): Buffer[] {
  const length = contents.reduce((sum, each) => sum + each.length, 0);
  const octets: number[] = [];
  for (let rest = length; rest > 0; rest = Math.floor(rest / 256)) octets.unshift(rest % 256);
  return [Buffer.from(length < INDEFINITE ? [id, length] : [id, INDEFINITE + octets.length, ...octets]), ...contents];
}
