// Reads the address in MAIL FROM and RCPT TO.

import { isIP } from 'node:net';
import { isValidLocalPart, quote, splitAddress, unquote } from './address.js';

/** RFC 5321 §4.5.3.1.3: 256 octets, with the brackets. */
const MAX_ADDRESS_BYTES = 254;
/** With any source route and comments. */
const MAX_WRITTEN = 1000;

export interface Path {
  /** Empty for the null sender. It may lack a domain. */
  address: string;
  /** Extension parameters by upper-case name; a flag's value is empty. */
  parameters: Map<string, string>;
  /** Whether it keeps to RFC 5321, and needed no repair. */
  strict: boolean;
}

/** Blanks quoted strings and comments, so that the delimiters inside them are not seen. */
function mask(text: string): string {
  return text.replace(/(?<!\\)"(?:[^"\\]|\\.)*"|\([^()]*\)/g, (match) => '_'.repeat(match.length));
}

/** Finds the innermost brackets, or the first word if there are none. */
function locate(text: string): { inner: string; rest: string; bracketed: boolean } | undefined {
  const masked = mask(text);
  const close = masked.indexOf('>');
  const open = masked.lastIndexOf('<', close < 0 ? undefined : close);
  if (open < 0 !== close < 0) return undefined;
  if (open >= 0) {
    const rest = text.slice(close + 1);
    return { inner: text.slice(open + 1, close), rest: rest.replace(/^[\s>]+/, ''), bracketed: open === 0 };
  }
  const end = masked.search(/\s|$/);
  return end === 0 ? undefined : { inner: text.slice(0, end), rest: text.slice(end), bracketed: false };
}

function isValidDomain(domain: string): boolean {
  const literal = /^\[(?:IPv6:)?(.*)\]$/i.exec(domain)?.[1];
  if (literal !== undefined) return isIP(literal) !== 0;
  return domain.split('.').every((label) => /^(?!-)[\w\u0080-\uffff-]{1,63}(?<!-)$/.test(label));
}

const withoutComments = (text: string): string => text.replace(/((?<!\\)"(?:[^"\\]|\\.)*")|\([^()]*\)/g, '$1');

function repair(inner: string): string | undefined {
  // RFC 5321 §3.3: a source route is accepted and ignored.
  const text = withoutComments(inner)
    .trim()
    .replace(/^@[^:"]*:/, '')
    // What is left of a pasted list or group (RFC 5322 §3.4).
    .replace(/^[^:"@]*:(?=.*;$)\s*|(?<=[^,;])[,;]$/g, '');
  if (text === '') return '';
  const parts = splitAddress(text);
  const local = parts.local.trim();
  const domain = parts.domain.trim().replace(/(?<=[^.])\.$/, '');
  if (local === '' || /["<>,;:]/.test(mask(local))) return undefined;
  if (parts.local !== text && !isValidDomain(domain)) return undefined;
  return (isValidLocalPart(local) ? local : quote(unquote(local))) + (domain && `@${domain}`);
}

/** Reads what follows `MAIL FROM:` or `RCPT TO:`, in all the spellings that devices use. */
export function parsePath(argument: string): Path | undefined {
  const text = argument.trim();
  const found = locate(text);
  if (!found || found.inner.length > MAX_WRITTEN || /[\p{Cc}\p{Cf}\p{Zl}\p{Zp}\ufffd-\uffff]/u.test(found.inner))
    return undefined;
  const address = repair(found.inner);
  if (address === undefined || Buffer.byteLength(address) > MAX_ADDRESS_BYTES) return undefined;

  const parameters = new Map<string, string>();
  for (const word of withoutComments(found.rest).match(/\S+/g) ?? []) {
    const [name = '', ...value] = word.split('=');
    parameters.set(name.toUpperCase(), value.join('='));
  }
  return { address, parameters, strict: found.bracketed && text === argument && address === found.inner };
}
