import { decodeText, type Hints } from './charset.js';
import { decodeWhole } from './transfer-encoding.js';

/** RFC 2047 §2, with RFC 2231 §5's language, and with the spaces that careless programs leave inside. */
const WORD = /=\?([\w.:-]{1,40})(?:\*[\w-]*)?\?([BQ])\?([^?]*)\?=/gi;

/** The character sets that a header's encoded words name. */
export const labelsIn = (text: string): string[] => [...text.matchAll(WORD)].map(([, label = '']) => label);

/** §5: a word that holds part of a quoted string or a comment makes readers disagree on where those end. */
export const hasUnsafeWord = (text: string): boolean =>
  [...text.matchAll(WORD)].some(([word]) => /["\\<>]/.test(word) || /[()]/.test(word.replace(/\([^()]*\)/g, '')));

export function decodeWords(text: string, hints?: Hints): string {
  if (!text.includes('=?')) return text;
  let [decoded, end, label] = ['', 0, ''];
  let run: Buffer[] = [];
  const flush = (): void => {
    if (run.length > 0) decoded += decodeText(Buffer.concat(run), label, hints);
    run = [];
  };
  for (const { 0: word, 1: charset = '', 2: encoding, 3: content = '', index } of text.matchAll(WORD)) {
    const gap = text.slice(end, index);
    // §6.2: space between two words is dropped. They are decoded together, since a character may be cut in two.
    const adjoins = end > 0 && gap.trim() === '';
    if (!adjoins || charset.toLowerCase() !== label || /2022|utf-?(7|16)/.test(label)) flush();
    if (!adjoins) decoded += gap;
    label = charset.toLowerCase();
    run.push(
      encoding?.toUpperCase() === 'B'
        ? decodeWhole('base64', Buffer.from(content))
        : decodeWhole('quoted-printable', Buffer.from(content.replace(/[_ ]/g, '=20'))),
    );
    end = index + word.length;
  }
  flush();
  return decoded + text.slice(end);
}
