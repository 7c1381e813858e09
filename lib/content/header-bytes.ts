/// <reference path="./mailauth-classes.d.ts" />
import type { ParsedHeaders } from 'mailauth/lib/dkim/dkim-verifier.js';

/**
 * Mailauth reads a field as Latin-1, and takes the byte 0xA0 for white space, though UTF-8 has it inside letters such as
 * "à" (RFC 6376 §3.4.2). It is shown U+01A0 instead, which is no white space, and which it writes back as 0xA0.
 */
export function keepByteA0({ parsed }: ParsedHeaders): void {
  for (const { line } of parsed.filter((each) => each.line.includes(0xa0))) {
    const text = line.toString('latin1').replaceAll('\xa0', '\u01a0');
    line.toString = () => text;
  }
}
