// Splits a message's header from its body.

import { type Bytes, bytesOf, joinBuffers, Remaining, slicesAsText } from '../util/bytes.js';
import { FIELD_START, MAX_DELIMITER_GUESSES, STRAY_PARAMETER } from './fields.js';

export interface Split {
  /** The header lines, without the blank line. */
  head: Buffer;
  /** The blank line as it was written; empty if there was none. */
  separator: Buffer;
  body: Bytes;
}

export class HeadTooLargeError extends Error {}

/** Several steps work on all the fields at once, and a header has room for 100,000 short ones. */
const MAX_FIELDS = 5000;

const tooLarge = (limit: number): Error => new HeadTooLargeError(`The header is larger than ${limit} bytes`);

function checkFieldCount(lines: string[]): void {
  if (lines.length > MAX_FIELDS && lines.filter((line) => !/^[ \t]/.test(line)).length > MAX_FIELDS)
    throw new HeadTooLargeError(`The header has more than ${MAX_FIELDS} fields`);
}

const NONE = Buffer.alloc(0);
const KNOWN_FIELD =
  /^(from|to|b?cc|subject|date|sender|reply-to|message-id|mime-version|received|return-path|delivered-to|dkim-signature|(content|resent|list|x)-[!-9;-~]*)[ \t]*:/i;

const linesOf = (text: string): string[] => text.match(/[^\n]*\n|[^\n]+/g) ?? [];
const lengthOf = (lines: string[]): number => lines.reduce((sum, line) => sum + line.length, 0);

function splitAt(read: Buffer, start: number, length: number, rest: Bytes): Split {
  const end = start + length;
  return {
    head: read.subarray(0, start),
    separator: read.subarray(start, end),
    body: bytesOf(read.subarray(end), rest),
  };
}

/** Splits at the first blank line. If there is none within `limit` bytes, `head` is all that was read. */
export async function splitAtBlankLine(bytes: Bytes, limit = Number.POSITIVE_INFINITY): Promise<Split> {
  const iterator = bytes[Symbol.asyncIterator]();
  const rest = new Remaining(iterator);
  const chunks: Buffer[] = [];
  let size = 0;
  let tail = '\n';
  while (size <= limit) {
    const next = await iterator.next();
    if (next.done) break;
    chunks.push(next.value);
    for (const text of slicesAsText(next.value)) {
      const window = tail + text;
      const blank = /\n\r{0,3}\n/.exec(window);
      if (blank) return splitAt(joinBuffers(chunks), size - tail.length + blank.index + 1, blank[0].length - 1, rest);
      size += text.length;
      tail = window.slice(-4);
    }
  }
  return { head: joinBuffers(chunks), separator: NONE, body: rest };
}

/** Reads no further than the header. */
export async function readHead(bytes: Bytes): Promise<Buffer> {
  const iterator = bytes[Symbol.asyncIterator]();
  try {
    return (await splitAtBlankLine(new Remaining(iterator))).head;
  } finally {
    iterator.return?.().catch(() => undefined);
  }
}

/** For a message that is kept as it was given. Throws HeadTooLargeError before anything has parsed the header. */
export async function* withinHeaderLimit(bytes: Bytes, limit: number): Bytes {
  const { head, separator, body } = await splitAtBlankLine(bytes, limit);
  if (head.length > limit) throw tooLarge(limit);
  checkFieldCount(linesOf(head.toString('latin1')));
  yield* bytesOf(head, separator, body);
}

/** How many of the lines before the first blank one are header, and not text that a device sent in its place. */
function countHeaderLines(lines: string[], endsInBlank: boolean): number {
  const isHeader = (line: string, index: number): boolean =>
    FIELD_START.test(line) ||
    (index > 0 && (/^[ \t]/.test(line) || (STRAY_PARAMETER.test(line) && /;\s*$/.test(lines[index - 1] ?? ''))));
  const stray = lines.findIndex((line, index) => !isHeader(line, index));
  const leading = stray < 0 ? lines : lines.slice(0, stray);
  const lastKnown = leading.findLastIndex((line) => KNOWN_FIELD.test(line));
  if (lastKnown < 0) return 0;
  // One badly folded line does not end a header section that plainly goes on after it.
  if (endsInBlank && (stray < 0 || lines.slice(stray).some((line) => KNOWN_FIELD.test(line)))) return lines.length;
  // RFC 5322 §3.5: a message may be all header. Whoever signs one has not put text there.
  if (stray < 0 && lines.some((line) => /^dkim-signature:/i.test(line))) return lines.length;
  const next = leading.findIndex((line, index) => index > lastKnown && !/^[ \t]/.test(line));
  return next < 0 ? leading.length : next;
}

const isLikeDelimiter = (line: string): boolean => line.startsWith('--');

/** A header that lacks its blank line ends at its own delimiter. The MIME splitter says where, so that the two agree. */
async function beforeDelimiter(lines: string[]): Promise<string[]> {
  const last = lines
    .flatMap((line, index) => (isLikeDelimiter(line) ? index : []))
    .slice(0, MAX_DELIMITER_GUESSES)
    .pop();
  if (last === undefined) return lines;
  const { MimeSplitter } = await import('./mime/splitter.js');
  const splitter = new MimeSplitter();
  const start = Buffer.from(lines.slice(0, last + 1).join(''), 'latin1');
  const [{ bytes: head } = { bytes: start }] = [...splitter.add(start), ...splitter.end()];
  return head.length < start.length ? linesOf(head.toString('latin1')) : lines;
}

/** Any other line like a delimiter could become one when the header is changed, and would then hide the fields below it. */
const withoutDelimiters = (lines: string[]): Buffer =>
  Buffer.from(lines.map((line) => (isLikeDelimiter(line) ? `X-Malformed: ${line}` : line)).join(''), 'latin1');

/** Splits a message as a client sent it, which may lack its blank line, or have no header at all. */
export async function splitIncoming(bytes: Bytes, limit: number): Promise<Split> {
  const found = await splitAtBlankLine(bytes, limit);
  // An editor's byte order mark would hide the first field, once our own stand above it.
  const isMarked = found.head[0] === 0xef && /^\ufeff[!-9;-~]+:/.test(found.head.toString('utf8', 0, 100));
  const split = isMarked ? { ...found, head: found.head.subarray(3) } : found;
  const text = split.head.toString('latin1');
  // The first line of an mbox file is kept, under the name that Postfix gives it.
  const prefix = /^From (?![ \t]*:).*\r?\n[!-9;-~]+:/.test(text) ? 'X-Mailbox-Line: ' : '';
  const lines = linesOf(prefix + text);
  const counted = lines.slice(0, countHeaderLines(lines, split.separator.length > 0));
  const cutShort = split.separator.length === 0 && text.length > limit;
  if (
    lengthOf(counted) > limit ||
    (cutShort && counted.length > 0 && lines.every((line) => /^[ \t]/.test(line) || FIELD_START.test(line)))
  ) {
    throw tooLarge(limit);
  }
  checkFieldCount(counted);
  if (counted.length === 0 && lines.length > 0) {
    return { head: NONE, separator: NONE, body: bytesOf(found.head, split.separator, split.body) };
  }
  const header = await beforeDelimiter(counted);
  const length = lengthOf(header);
  const all = prefix ? Buffer.concat([Buffer.from(prefix), split.head]) : split.head;
  const head = header.some(isLikeDelimiter) ? withoutDelimiters(header) : all.subarray(0, length);
  if (header.length === lines.length) return { ...split, head };
  return { head, separator: NONE, body: bytesOf(all.subarray(length), split.separator, split.body) };
}
