// Turns bytes into text, though their label may be missing or wrong.

import { isAscii, isUtf8 } from 'node:buffer';
import iconv from 'iconv-lite';
import libmime from 'libmime';
import { SLICE_BYTES, takingTurns } from '../util/turns.js';
import { detectCharset, looksWestern, sampleOf } from './detect-charset.js';

/** Senders name the standard and write its superset, as the WHATWG Encoding Standard finds. */
const ALIASES: [RegExp, string][] = [
  [/utf7$|^(cp|windows)?65000$/, 'utf7'],
  [/^(x?unicode\d*)?utf8(mb4)?$|^cp65001$/, 'utf8'],
  [/^(iso88591(1987)?|latin1|l1|(x?cp|win(dows)?)1252|ansi)$/, 'windows1252'],
  [/^(cs)?iso2022jp|^jis$|^cp5022\d$/, 'iso2022jp'],
  [/^(x|cs)?(gb2312(80)?|gbk|euccn|cp936)$/, 'gb18030'],
  [/^x?sjis$/, 'shiftjis'],
  [/^xeucjp$/, 'eucjp'],
  [/^iso88598[ie]$/, 'iso88598'],
  [/^(?:xcp|win)(125\d)$/, 'windows$1'],
];
/** These say nothing of bytes above 127, or are no character sets. */
const EMPTY_LABEL = /ascii|^ansix34|^(base64|hex|binary|\d?)$/;
const DOUBLE_BYTE = /^(gb18030|big5|euc|ksc|cp949)/;

/** RFC 2978 §2.3 allows 40 characters. */
const MAX_LABEL = 100;

/** One name for each character set that we can decode. */
export function knownCharset(label: string): string | undefined {
  if (label === '' || label.length > MAX_LABEL) return undefined;
  const bare = label.toLowerCase().replace(/^3d|[^a-z\d]/g, '');
  const [pattern, name] = ALIASES.find(([alias]) => alias.test(bare)) ?? [];
  if (pattern && name) return name.includes('$') ? bare.replace(pattern, name) : name;
  return !EMPTY_LABEL.test(bare) && bare !== 'constructor' && iconv.encodingExists(bare) ? bare : undefined;
}

function decodeAs(bytes: Buffer, charset: string): string {
  if (charset === 'ascii') return bytes.toString('latin1');
  if (charset === 'utf8') return bytes.toString().replace(/^\ufeff/, '');
  if (charset === 'iso2022jp') return libmime.decodeWord('iso-2022-jp', 'B', bytes.toString('base64'));
  return iconv.decode(bytes, charset);
}

/** So many bytes show whether a character set fits. Decoding 40 MB in each would take seconds. */
const MAX_JUDGED = 2 ** 18;

const count = (text: string, pattern: RegExp): number => text.length - text.replace(pattern, '').length;

/** Whether bytes that are neither ASCII nor UTF-8 can be in this character set. */
function fits(bytes: Buffer, charset: string): boolean {
  if (/^(utf(7|16|32)|ucs|iso2022)/.test(charset)) return false;
  if (charset === 'windows1252' && !looksWestern(bytes)) return false;
  const judged = decodeAs(sampleOf(bytes, MAX_JUDGED), charset);
  // A text that was cut off, or has one stray byte, is still in its character set.
  const tolerated = count(judged, /[^\0-\x7f\ufffd]+/g) / (charset === 'utf8' ? 2 : 20);
  return count(judged, /\ufffd+/g) <= tolerated;
}

/** A guess takes about a millisecond, and a header has room for thousands of words that would each need one. */
export interface Guesses {
  left: number;
}

export const allowGuesses = (): Guesses => ({ left: 100 });

/** What is known of a text, apart from its label. */
export interface Hints {
  /** If its bytes are not UTF-8: the character sets that they may be in. */
  charsets?: readonly string[] | undefined;
  /** It is past the allowance of guesses, so the first of `charsets` is taken untried. */
  skipsGuess?: boolean;
}

/**
 * `label` is what the text says of itself. `charsets` are what the rest of the message and its listener say, and are
 * asked only if the label is missing or impossible.
 */
function charsetOf(bytes: Buffer, label = '', { charsets = [], skipsGuess }: Hints = {}): string {
  const own = knownCharset(label) ?? '';
  if (/^(fffe|feff)/.test(bytes.toString('hex', 0, 2))) return own.includes('32') ? own : 'utf16';
  if (/^(utf(16|32)|ucs)/.test(own) && (bytes.includes(0) || !isUtf8(bytes))) return own;
  if (isAscii(bytes)) {
    if (own === 'utf7' || own === 'iso2022jp') return own;
    return bytes.includes('\x1b$B') || bytes.includes('\x1b$@') ? 'iso2022jp' : 'ascii';
  }
  if (isUtf8(bytes)) {
    // A word of one or two Chinese or Korean characters can pass for UTF-8 by chance.
    const isChance = DOUBLE_BYTE.test(own) && /^[\0-\x7f]*[\x80-\u07ff]{1,3}[\0-\x7f]*$/.test(decodeAs(bytes, 'utf8'));
    return isChance && fits(bytes, own) ? own : 'utf8';
  }
  if (own && fits(bytes, own)) return own;
  if (skipsGuess)
    return charsets.map(knownCharset).find((each) => each && !/^(utf|ucs|iso2022)/.test(each)) ?? 'windows1252';
  const fitting = [...charsets.map(knownCharset), 'utf8'].find((charset) => charset && fits(bytes, charset));
  return fitting ?? detectCharset(bytes);
}

export const decodeText = (bytes: Buffer, label?: string, hints?: Hints): string =>
  decodeAs(bytes, charsetOf(bytes, label, hints));

/** The same for a text of any length. */
export async function decodeTextInTurns(bytes: Buffer, label?: string, hints?: Hints): Promise<string> {
  const charset = charsetOf(bytes, label, hints);
  if (bytes.length <= MAX_JUDGED) return decodeAs(bytes, charset);
  const decoder = charset === 'iso2022jp' ? japaneseDecoder() : iconv.getDecoder(charset);
  const slices: string[] = [];
  const giveWay = takingTurns();
  for (let at = 0, end = 0; at < bytes.length; at = end) {
    // In UTF-7, iconv-lite takes a "-" that ends base64 at the start of a slice for "+-".
    end = at + SLICE_BYTES + Number(bytes[at + SLICE_BYTES] === 0x2d);
    slices.push(decoder.write(bytes.subarray(at, end)));
    await giveWay();
  }
  return [...slices, decoder.end()].join('');
}

/** Iconv-lite has no ISO-2022-JP, and libmime keeps no state. So each piece begins with the escape that is in force. */
function japaneseDecoder(): ReturnType<typeof iconv.getDecoder> {
  let held = '';
  const decode = (text: string): string => decodeAs(Buffer.from(text, 'latin1'), 'iso2022jp');
  return {
    write(slice: Buffer) {
      const text = held + slice.toString('latin1');
      const last = text.lastIndexOf('\x1b');
      const shift = last === 0 ? text.slice(0, text.startsWith('$(', 1) ? 4 : 3) : '';
      const end = last > 0 ? last : text.length - ((text.length - shift.length) % 2);
      held = shift + text.slice(end);
      return decode(text.slice(0, end));
    },
    end: () => decode(held),
  };
}
