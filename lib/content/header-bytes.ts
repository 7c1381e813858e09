/// <reference path="./mailauth-classes.d.ts" />
import type { ParsedHeaders } from 'mailauth/lib/dkim/dkim-signer.js';

/** JavaScript's `\s` matches these too. UTF-8 has 0xA0 inside letters such as "à". */
const NO_WHITE_SPACE = /[\v\f\xa0]/g;

/**
 * Mailauth reads a field as Latin-1, and takes more bytes for white space than RFC 6376 §3.4.2 does. It is shown each as
 * the character 0x100 above, which is no white space, and which it writes back as the byte that it was.
 */
export function protectBytes({ parsed }: ParsedHeaders): void {
  for (const { line } of parsed) {
    const written = line.toString('latin1');
    const shown = written.replace(NO_WHITE_SPACE, (byte) => String.fromCharCode(0x100 + byte.charCodeAt(0)));
    if (shown !== written) line.toString = () => shown;
  }
}
