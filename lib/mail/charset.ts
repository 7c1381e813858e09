// Turns bytes into text, though their label may be missing or wrong.

import { isAscii, isUtf8 } from 'node:buffer';
import iconv from 'iconv-lite';
import libmime from 'libmime';
import { detectCharset, looksWestern } from './detect-charset.js';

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

/** One name for each character set that we can decode. */
export function knownCharset(label: string): string | undefined {
  const bare = label.toLowerCase().replace(/^3d|[^a-z\d]/g, '');
  const [pattern, name] = ALIASES.find(([alias]) => alias.test(bare)) ?? [];
  if (pattern && name) return name.includes('$') ? bare.replace(pattern, name) : name;
  return !EMPTY_LABEL.test(bare) && bare !== 'constructor' && iconv.encodingExists(bare) ? bare : undefined;
}

const decodeAs = (bytes: Buffer, charset: string): string =>
  charset === 'iso2022jp'
    ? libmime.decodeWord('iso-2022-jp', 'B', bytes.toString('base64'))
    : iconv.decode(bytes, charset);

/** So many characters show whether a character set fits. Counting through 40 MB would take seconds. */
const MAX_JUDGED = 2 ** 18;

const count = (text: string, pattern: RegExp): number => text.length - text.replace(pattern, '').length;

/** The text, unless the bytes cannot be in this character set. They are neither ASCII nor UTF-8. */
function tryAs(bytes: Buffer, charset: string): string | undefined {
  if (/^(utf(7|16|32)|ucs|iso2022)/.test(charset)) return undefined;
  if (charset === 'windows1252' && !looksWestern(bytes)) return undefined;
  const text = decodeAs(bytes, charset);
  const start = Math.max(0, text.search(/[^\0-\x7f]/));
  const judged = text.slice(start, start + MAX_JUDGED);
  // A text that was cut off, or has one stray byte, is still in its character set.
  const tolerated = count(judged, /[^\0-\x7f\ufffd]+/g) / (charset === 'utf8' ? 2 : 20);
  return count(judged, /\ufffd+/g) <= tolerated ? text : undefined;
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
  /** It is past the allowance of guesses. */
  skipsGuess?: boolean;
}

/**
 * `label` is what the text says of itself. `charsets` are what the rest of the message and its listener say, and are
 * asked only if the label is missing or impossible.
 */
export function decodeText(bytes: Buffer, label = '', { charsets = [], skipsGuess }: Hints = {}): string {
  const own = knownCharset(label) ?? '';
  if (/^(fffe|feff)/.test(bytes.toString('hex', 0, 2))) return iconv.decode(bytes, own.includes('32') ? own : 'utf16');
  if (/^(utf(16|32)|ucs)/.test(own) && (bytes.includes(0) || !isUtf8(bytes))) return decodeAs(bytes, own);
  if (isAscii(bytes)) {
    if (own === 'utf7') return decodeAs(bytes, own);
    return bytes.includes('\x1b$B') || bytes.includes('\x1b$@') || own === 'iso2022jp'
      ? decodeAs(bytes, 'iso2022jp')
      : bytes.toString('latin1');
  }
  if (isUtf8(bytes)) {
    const text = bytes.toString().replace(/^\ufeff/, '');
    // A word of one or two Chinese or Korean characters can pass for UTF-8 by chance.
    const isChance = DOUBLE_BYTE.test(own) && /^[\0-\x7f]*[\x80-\u07ff]{1,3}[\0-\x7f]*$/.test(text);
    return (isChance && tryAs(bytes, own)) || text;
  }
  for (const charset of [own, ...charsets.map(knownCharset)]) {
    const text = charset && tryAs(bytes, charset);
    if (text) return text;
  }
  return tryAs(bytes, 'utf8') ?? decodeAs(bytes, skipsGuess ? 'windows1252' : detectCharset(bytes));
}
