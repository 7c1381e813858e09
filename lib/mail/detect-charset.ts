// Guesses the character set of text that is neither ASCII nor UTF-8, and has no label to go by.

import { isAscii } from 'node:buffer';
import { analyse } from 'chardet';
import iconv from 'iconv-lite';

const SAMPLE_BYTES = 4096;
/** Chardet says nothing useful below this length, so a shorter text is repeated. */
const ENOUGH_BYTES = 512;

/** From the first byte above 127, with some of what leads up to it. */
export function sampleOf(bytes: Buffer, length = SAMPLE_BYTES): Buffer {
  let skipped = 0;
  while (skipped < bytes.length && isAscii(bytes.subarray(skipped, skipped + SAMPLE_BYTES))) skipped += SAMPLE_BYTES;
  const start = Math.max(0, skipped + bytes.subarray(skipped).findIndex((byte) => byte > 0x7f) - 64);
  return bytes.subarray(start, start + length);
}

const lengthOf = (text: string, pattern: RegExp): number => text.match(pattern)?.join('').length ?? 0;

/** Accented letters stand among plain ones. Other scripts come in runs, or in bytes that Western text never has. */
export function looksWestern(bytes: Buffer): boolean {
  const text = sampleOf(bytes).toString('latin1');
  const foreign = lengthOf(
    text,
    /[\x80-\xff]{4,}|(?:[\x81-\x83\x8d\x8f\x90\x9d\xa4-\xa8].){2,}|[\x81\x8d\x8f\x90\x9d]./g,
  );
  const rules = lengthOf(text, /([\x80-\xff])\1{3,}/g);
  const high = lengthOf(text, /[\x80-\xff]/g);
  const isDense = high - rules >= 4 && high > 2 * lengthOf(text, /[!-~]/g);
  return !isDense && (foreign - rules) * 3 <= high;
}

/** In each character set: the bytes of its everyday characters. Text in another one seldom consists of those. */
const EVERYDAY: Record<string, RegExp> = {
  shift_jis: /[\x81-\x83\x88-\x98][\x40-\xfc]/g,
  'windows-1251':
    /(?<![\x80-\xff])(?:[\xa8\xc0-\xdf]?[\xb3\xb8\xba\xbf\xe0-\xff]+|[\xc0-\xdf]{2,}(?![\xe0-\xff])|[\xab\xbb\xb9\x96\x97])(?![\xc0-\xff])/g,
  'koi8-r': /(?<![\x80-\xff])[\xb3\xe0-\xff]?[\xa3\xc0-\xdf]+(?![\x80-\xff])/g,
  gb18030: /[\xa1\xa3\xb0-\xd7][\xa1-\xfe]/g,
  'euc-jp': /[\xa1\xa3-\xa5\xb0-\xcf][\xa1-\xfe]/g,
  'euc-kr': /[\xa1\xb0-\xc8][\xa1-\xfe]/g,
  big5: /[\xa1\xa4-\xc6][\x40-\x7e\xa1-\xfe]/g,
  cp866: /(?<![\x80-\xff])[\x80-\x9f]?[\xa0-\xaf\xe0-\xf1]+(?![\x80-\xff])/g,
};

/** Two opinions are added up: how much of the text is everyday characters, and chardet's frequency tables. */
export function detectCharset(bytes: Buffer): string {
  const sample = sampleOf(bytes);
  const text = sample.toString('latin1');
  const opinions = analyse(Buffer.from(`${text} `.repeat(Math.ceil(ENOUGH_BYTES / text.length)), 'latin1'));
  const confidence = (name: string): number =>
    (opinions.find((opinion) => opinion.name.toLowerCase() === name)?.confidence ?? 0) / 100;
  if (looksWestern(bytes)) {
    const best = opinions.find(({ name }) => /^(ISO-8859-[129]|windows-125[024])$/.test(name))?.name ?? '';
    const isCentral =
      /-(2|1250)$/.test(best) && lengthOf(text, /[\x8a-\x8f\x9a-\x9f\xa3\xa5\xb1\xb3\xb9\xec\xf8]/g) > 2;
    return isCentral ? best : 'windows-1252';
  }
  const high = lengthOf(text, /[\x80-\xff]/g);
  const scores = Object.entries(EVERYDAY).map(([name, everyday]) => {
    const decoded = iconv.decode(sample, name);
    const share = lengthOf(text.match(everyday)?.join('') ?? '', /[\x80-\xff]/g) / high;
    const isBroken = decoded.slice(0, -1).includes('\ufffd');
    const hasKana = /^(shift_jis|euc-jp)$/.test(name) && /[\u3041-\u30fc]{2}/.test(decoded);
    // In Russian, these ten letters are two thirds of any text.
    const letters = lengthOf(decoded, /[а-я]/gi);
    const fluency = letters > 0 && letters * 2 > high ? lengthOf(decoded, /[оеаинтсрвл]/gi) / letters - 0.55 : 0;
    return { name, score: share + fluency + confidence(name) / 2 + (hasKana ? 0.2 : 0) - (isBroken ? 1 : 0) };
  });
  return scores.reduce((best, each) => (each.score > best.score ? each : best)).name;
}
