// Repairs of the fields that describe a MIME part. They change how it is read, and not what is relayed.

import { type Field, field, labelOf, STRAY_PARAMETER, unfolded } from '../fields.js';
import { encodingNamed } from '../transfer-encoding.js';

const BARE_TYPES = new Map([
  ['text', 'text/plain'],
  ['plain', 'text/plain'],
  ['plain/text', 'text/plain'],
  ['html', 'text/html'],
  ['multipart', 'multipart/mixed'],
  ['message', 'message/rfc822'],
]);

/** A quoted string; an unquoted file name, which may hold anything; or a gap where a semicolon belongs. */
const GAP =
  /("(?:[^"\\]|\\.)*"?|(?<=name\s?=\s?)[^\s";][^;]*)|(?<![\s,;])(?:[\s,]+|(?<="))(?=(?:boundary|charset|(?:file)?name|format|delsp|type|protocol|micalg|method|size)[*\d]*\s?=)/gis;

const SINGLE_QUOTED = /(;\s*(?:charset|name)=)'([^'";]*)'(?=\s*(?:;|$))/gi;

const withSemicolons = (value: string): string => value.replace(GAP, (_, kept?: string) => kept ?? '; ');

function mendedType(value: string): string {
  const [, type = '', rest = ''] = /^([^;]*)(.*)$/s.exec(withSemicolons(value).replace(SINGLE_QUOTED, '$1"$2"')) ?? [];
  if (type.includes('=')) return `text/plain; ${type}${rest}`;
  const bare = type.toLowerCase().replace(/\(.*|["'\s]|\/$/gs, '');
  if (bare === type.toLowerCase() && bare.includes('/') && !BARE_TYPES.has(bare)) return type + rest;
  const fallback = /^(application|image|audio|video)$/.test(bare) ? 'application/octet-stream' : 'text/plain';
  // RFC 2045 §5.2
  return (BARE_TYPES.get(bare) ?? /^[\w.+-]+\/[\w.+-]+/.exec(bare)?.[0] ?? fallback) + rest;
}

const MENDERS = new Map([
  ['content-type', mendedType],
  ['content-disposition', withSemicolons],
  ['content-transfer-encoding', encodingNamed],
]);

/** Each parameter costs the parser a decoding. The longest file name, in RFC 2231's form, needs under half of this. */
export const MAX_DESCRIBING_BYTES = 8000;

export const isDescribing = ({ name }: Field): boolean => MENDERS.has(name);

/** Cuts a field that describes a part, or a malformed line that a library could take for one. */
export const withinBound = (each: Field): Field =>
  each.raw.length > MAX_DESCRIBING_BYTES && (each.name ? isDescribing(each) : /^\s*content-/i.test(each.raw))
    ? { ...each, raw: each.raw.slice(0, MAX_DESCRIBING_BYTES).trimEnd() }
    : each;

/** The field as it should have been written, in UTF-8. One that needs no repair is given back itself. */
export function mendedField(given: Field): Field {
  const mend = MENDERS.get(given.name);
  if (!mend) return given;
  const original = withinBound(given);
  const written = unfolded(original);
  const value = mend(written);
  const isSame = value.toLowerCase() === written.toLowerCase() && !original.charsets;
  return isSame ? original : field(labelOf(original), value);
}

/** A parameter on a line of its own, unindented, joins the field above it. */
function asWritten(fields: readonly Field[]): Field[] {
  const joined: Field[] = [];
  for (const each of fields) {
    const previous = joined.at(-1);
    const isParameter = STRAY_PARAMETER.test(each.raw);
    if (previous && isParameter)
      joined[joined.length - 1] = { ...each, ...previous, raw: `${previous.raw} ${each.raw}` };
    else joined.push(each);
  }
  return [...MENDERS.keys()].flatMap((wanted) => joined.find(({ name }) => name === wanted) ?? []);
}

export const isOverlong = (fields: readonly Field[]): boolean =>
  asWritten(fields).some(({ raw }) => raw.length > MAX_DESCRIBING_BYTES);

/** The fields that describe a part, mended. The ingress refuses one that is too long, and any other reader cuts it. */
export const describingFields = (fields: readonly Field[]): Field[] => asWritten(fields).map(mendedField);
