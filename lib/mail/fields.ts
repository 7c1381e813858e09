import { isUtf8 } from 'node:buffer';
import libmime from 'libmime';
import { memoize } from '../util/memoize.js';
import { isAscii } from './address.js';
import { allowGuesses, decodeText, type Guesses, type Hints, knownCharset } from './charset.js';
import { decodeWords } from './encoded-words.js';
import { MAX_LINE } from './lines.js';

/** One header field. `raw` holds its bytes as Latin-1, folded with CRLF, with no line end after it. */
export interface Field extends Hints {
  /** In lower case; empty for a line that is no field. */
  name: string;
  raw: string;
}

/** RFC 5322 §2.2, with the space before the colon that §4.5 allows. */
export const FIELD_START = /^([!-9;-~]+)[ \t]*:/;

/** A MIME parameter that a careless program put on a line of its own, with no indent. */
export const STRAY_PARAMETER = /^(boundary|charset|(file)?name|format)[*\d]*\s?=/i;

/** It is settled here, so that a field reads the same however often, and by whomever, it is read. */
function allotGuesses(fields: Field[], guesses: Guesses): void {
  for (const each of fields) {
    const needed = each.raw.split('=?').length - 1 + Number(!isAscii(each.raw));
    if (needed > guesses.left) each.skipsGuess = true;
    else guesses.left -= needed;
  }
}

/** `charsets` are those that the body and the listener name. */
export function parseFields(head: Buffer, charsets: readonly string[] = [], guesses = allowGuesses()): Field[] {
  const fields: Field[] = [];
  for (const written of head.toString('latin1').split(/\r{0,3}\n/)) {
    if (written === '') continue;
    // A next hop could read a bare CR as the start of a field that we never saw.
    const line = written.replaceAll('\r', ' ');
    const previous = fields.at(-1);
    if (previous && (line[0] === ' ' || line[0] === '\t')) previous.raw += `\r\n${line}`;
    else fields.push({ name: FIELD_START.exec(line)?.[1]?.toLowerCase() ?? '', raw: line });
  }
  if (!isUtf8(head) || head.includes('=?')) allotGuesses(fields, guesses);
  if (isUtf8(head)) return fields;
  const label = /^content-type:(?:.|\r\n\s){0,200}?charset\s*=\s*"?([\w.:-]+)/im
    .exec(head.toString('latin1'))
    ?.slice(1);
  return withCharsets(fields, [...(label ?? []), ...charsets]);
}

/** An unknown label is slow to look up, so that is done once for all the fields. */
export function withCharsets(fields: Field[], labels: readonly string[]): Field[] {
  const charsets = labels.flatMap((label) => knownCharset(label) ?? []);
  return fields.map((each) => (isUtf8(Buffer.from(each.raw, 'latin1')) ? each : { ...each, charsets }));
}

/** A field that we write. Control characters in the value become spaces, so that it stays one field. */
export function field(name: string, value: string): Field {
  const text = `${name}: ${value.replace(/\p{Cc}/gu, ' ')}`;
  return { name: name.toLowerCase(), raw: Buffer.from(text).toString('latin1') };
}

/** A field of free text, in encoded words (RFC 2047) where it is not ASCII. */
export function textField(name: string, text: string): Field {
  const { raw } = field(name, libmime.encodeWords(text.replace(/\p{Cc}/gu, ' '), 'B', 52));
  return { name: name.toLowerCase(), raw: libmime.foldLines(raw, 76) };
}

export const labelOf = ({ raw }: Field): string => raw.slice(0, raw.indexOf(':')).trim();

/** What a lenient reader would call a line that is no field, such as one with a form feed before its colon. */
export const lenientName = ({ name, raw }: Field): string =>
  name || (raw.split(':', 1)[0] ?? '').replace(/[^!-~]/g, '').toLowerCase();

/** The unfolded value, with encoded words left in. */
export function unfolded(each: Field): string {
  const value = each.raw.slice(each.raw.indexOf(':') + 1).replaceAll('\r\n', '');
  if (isAscii(value) && !value.includes('\x1b')) return value.trim();
  return decodeText(Buffer.from(value, 'latin1'), undefined, each).trim();
}

/** That of the first field of this name. */
export function valueIn(fields: readonly Field[], name: string): string | undefined {
  const found = fields.find((each) => each.name === name);
  return found && unfolded(found);
}

const decode = (each: Field): string => decodeWords(unfolded(each), each);
const decodeOnce = memoize(decode);

/** The value as a reader sees it. A long one may have thousands of encoded words, and has several readers. */
export const decodedValue = (each: Field): string => (each.raw.length > MAX_LINE ? decodeOnce(each) : decode(each));

/** So many of a header's lines that begin with "--" are compared with its boundary. */
export const MAX_DELIMITER_GUESSES = 5;

/** Where the blank line is missing, the first part's header follows the message's, behind its delimiter. */
export function ownFields(fields: readonly Field[]): Field[] {
  const type = fields.find(({ name }) => name === 'content-type')?.raw.slice(0, 2 * MAX_LINE);
  const candidates = fields.filter(({ raw }) => /^--./.test(raw)).slice(0, MAX_DELIMITER_GUESSES);
  const delimiter = candidates.find(({ raw }) => type?.includes(raw.slice(2).trimEnd()));
  return fields.slice(0, delimiter && fields.indexOf(delimiter));
}

/** Each field's decoded text, by lower-case name. */
export function headersOf(fields: readonly Field[]): Record<string, string[]> {
  const headers: Record<string, string[]> = Object.create(null);
  for (const each of ownFields(fields).filter(({ name }) => name)) {
    const text = decodedValue(each);
    if (!headers[each.name]?.push(text)) headers[each.name] = [text];
  }
  return headers;
}

/** Folds at white space (RFC 5322 §2.2.3), else after a comma, else in mid-word. */
function foldLine(line: string): string {
  const lines: string[] = [];
  let [indent, start] = ['', 0];
  while (indent.length + line.length - start > MAX_LINE) {
    const next = indent + line.slice(start, start + MAX_LINE + 1);
    const space = Math.max(next.lastIndexOf(' ', MAX_LINE), next.lastIndexOf('\t', MAX_LINE));
    const atSpace = space > 0 && next.slice(0, space).trim() !== '';
    const cut = atSpace ? space : next.lastIndexOf(',', MAX_LINE - 1) + 1;
    // A cut inside the field's name would leave a line that is no field.
    const colon = start === 0 ? (FIELD_START.exec(next)?.[0].length ?? 0) - 1 : 0;
    const end = cut > Math.max(1, colon) ? cut : MAX_LINE;
    lines.push(next.slice(0, end));
    start += end - indent.length;
    indent = atSpace ? '' : ' ';
  }
  return [...lines, indent + line.slice(start)].join('\r\n');
}

export function foldLongLines(original: Field): Field {
  if (original.raw.length <= MAX_LINE) return original;
  // Encoded words can be split anywhere without changing the text.
  if (original.name === 'subject' && original.raw.split(/\s/).some((word) => word.length >= MAX_LINE)) {
    const words = libmime.encodeWord(decodedValue(original), 'B', 52);
    return { name: original.name, raw: libmime.foldLines(`Subject: ${words}`, 76) };
  }
  return { ...original, raw: original.raw.split('\r\n').map(foldLine).join('\r\n') };
}

/**
 * Some readers begin the body at a line that is no field, or that has a space before its colon (RFC 5322 §4.5). A stray
 * parameter joins its field, and any other such line gets a name.
 */
export function wellFormed(fields: readonly Field[]): Field[] {
  const mended: Field[] = [];
  for (const each of fields) {
    const previous = mended.at(-1);
    if (previous && /^content-(type|disposition)$/.test(previous.name) && STRAY_PARAMETER.test(each.raw))
      mended[mended.length - 1] = { ...each, ...previous, raw: `${previous.raw}\r\n ${each.raw}` };
    // Folding would leave a longer name on a line with no colon.
    else if (each.name && each.name.length < MAX_LINE)
      mended.push({ ...each, raw: each.raw.replace(FIELD_START, '$1:') });
    else mended.push({ ...each, name: 'x-malformed', raw: `X-Malformed: ${each.raw}` });
  }
  return mended;
}

/** The header section, with the blank line that ends it. */
export function serializeFields(fields: readonly Field[]): Buffer {
  return Buffer.from(`${fields.map(({ raw }) => `${raw}\r\n`).join('')}\r\n`, 'latin1');
}

/** RFC 5322 §3.3, which has no "GMT". */
export function mailDate(time: number): string {
  return new Date(time).toUTCString().replace('GMT', '+0000');
}

/** The names of the fields that a DKIM signature covers (RFC 6376 §3.5). */
export const signedNames = (signature: Field): string[] =>
  (/(?:^|;)\s*h\s*=([^;]*)/.exec(unfolded(signature))?.[1] ?? '').split(':').map((name) => name.trim().toLowerCase());

export const signs = (signature: Field, name: string): boolean => signedNames(signature).includes(name);
