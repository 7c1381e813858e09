// Makes text from mail fit to be shown. The console uses this too, so it imports nothing of Node's.

import { normalize } from './unicode.js';

/** A direction override can make `fdp.exe` read as `exe.pdf` (Unicode Technical Report 36 §2.5). */
export const withoutOverrides = (text: string): string => text.replace(/\p{Bidi_Control}|\p{Cc}/gu, '');

/** The text in lower case, less each word that is just this address. One that only begins or ends like it stays. */
export function withoutAddress(text: string, address: string): string {
  const wanted = address.toLowerCase();
  const lower = text.toLowerCase();
  if (lower.trim() === wanted) return '';
  return lower
    .replaceAll(`<${wanted}>`, '')
    .replace(/[^\s"(),]+/g, (word) => (word === wanted || word === `'${wanted}'` ? '' : word));
}

/**
 * A display name may hold someone else's address. The real one is then put first, where no ellipsis can hide it.
 * `author` is the decoded From field. Gives nothing for an honest one.
 */
export function unmaskAuthor(author: string, known: string | undefined): string | undefined {
  const address = known ?? /<([^<>]*)>[^<>]*$/.exec(author)?.[1];
  if (address === undefined || !normalize(withoutAddress(author, address), 'NFKC').includes('@')) return undefined;
  const name = author.replace(`<${address}>`, '').replaceAll('"', '').trim();
  return withoutOverrides(`${address || 'no address'}, calling itself “${name}”`);
}
