// Asn1js cannot yield, and is slow over long identifiers and character strings. This measures its work beforehand.

/** Twice the parser's limit, as this also counts what only looks like an element inside a string. */
const MAX_ELEMENTS = 200_000;
/** Those that are neither a chunk of content nor inside one. Pkijs builds objects of these. */
const MAX_STRUCTURE = 10_000;
const MAX_IDENTIFIER_BYTES = 64 * 1024;
const MAX_TEXT_BYTES = 2 ** 20;
/** Asn1js's own limit. */
const MAX_DEPTH = 100;
const [END_OF_CONTENTS, BIT_STRING, OCTET_STRING, IDENTIFIER, RELATIVE_IDENTIFIER, SEQUENCE] = [0, 3, 4, 6, 13, 16];

/** X.680 §8.6: the character strings and the times. */
const isText = (tag = 0): boolean => tag === 12 || tag === 14 || tag >= 18;

interface Header {
  /** Only for the universal class. */
  tag: number | undefined;
  isConstructed: boolean;
  start: number;
  /** Nothing for the indefinite form. */
  length: number | undefined;
}

/** X.690 §8.1.2 and §8.1.3 */
function readHeader(ber: Buffer, from: number): Header {
  let at = from;
  const next = (): number => ber[at++] ?? 0;
  const first = next();
  let tag = first & 0x1f;
  if (tag === 0x1f) {
    tag = 0;
    for (let byte = 0x80; byte & 0x80; tag = tag * 128 + (byte & 0x7f)) byte = next();
  }
  const form = next();
  let length = form < 0x80 ? form : 0;
  for (let left = form - 0x80; left > 0; left--) length = length * 256 + next();
  const isConstructed = (first & 0x20) !== 0;
  return { tag: first < 0x40 ? tag : undefined, isConstructed, start: at, length: form === 0x80 ? undefined : length };
}

export function isWithinBounds(ber: Buffer): boolean {
  let elements = 0;
  let structure = 0;
  let identifierBytes = 0;
  let textBytes = 0;
  /** Gives where the element ends. As in the parser, only the string that it is in limits it, and its parent does not. */
  const measure = (from: number, limit: number, depth: number, isInString: boolean, parent?: number): number => {
    const { tag, isConstructed, start, length } = readHeader(ber, from);
    const end = Math.min(limit, start + (length ?? limit));
    if (!isInString && (tag !== OCTET_STRING || isConstructed)) structure++;
    if (++elements > MAX_ELEMENTS || depth > MAX_DEPTH) return limit;
    // The parser ignores its length.
    if (tag === END_OF_CONTENTS) return start;
    if (start + (length ?? 0) > limit) return limit;
    if (tag === IDENTIFIER || tag === RELATIVE_IDENTIFIER) identifierBytes += end - start;
    else if (isText(tag)) textBytes += end - start;
    // Pkijs parses what such a string holds, as a certificate's extension. The content is in no sequence of its own.
    else if (!isConstructed && (tag === OCTET_STRING || tag === BIT_STRING) && (isInString || parent === SEQUENCE))
      measure(start + Number(tag === BIT_STRING), end, depth + 1, true);
    let at = start;
    for (; isConstructed && at < end; at = measure(at, limit, depth + 1, isInString, tag))
      if (length === undefined && ber[at] === 0 && ber[at + 1] === 0) return at + 2;
    return Math.max(at, end);
  };
  measure(0, ber.length, 0, false);
  const areFew = elements <= MAX_ELEMENTS && structure <= MAX_STRUCTURE;
  return areFew && identifierBytes <= MAX_IDENTIFIER_BYTES && textBytes <= MAX_TEXT_BYTES;
}
