// Reads the terms of an SPF record (RFC 7208 §4.6, §12).

export type Qualified = 'pass' | 'fail' | 'softfail' | 'neutral';

/** The record is at fault, and trying again would not help. */
export class PermanentError extends Error {}

export interface Directive {
  result: Qualified;
  mechanism: string;
  /** All that follows the mechanism's name. */
  argument: string;
}

const MAX_RECORD = 16_000;
const QUALIFIERS: Record<string, Qualified> = { '-': 'fail', '~': 'softfail', '?': 'neutral' };
const DIRECTIVE = /^([-+~?]?)(all|include|a|mx|ptr|ip4|ip6|exists)([:/].*)?$/i;
const MODIFIER = /^([a-z][\w.-]*)=(.*)$/i;

export const isSpfRecord = (text: string): boolean => /^\s*v=spf1(\s|$)/i.test(text);

/** A mechanism's argument is judged only when it is reached, so that one slip does not undo the terms before it. */
export function readRecord(record: string): { directives: Directive[]; redirect: string | undefined } {
  if (record.length > MAX_RECORD || /[^ -~]/.test(record)) throw new PermanentError();
  const directives: Directive[] = [];
  const redirects: string[] = [];
  for (const term of record.trim().split(/ +/).slice(1)) {
    const [, qualifier = '', mechanism, argument = ''] = DIRECTIVE.exec(term) ?? [];
    const [, modifier, value = ''] = MODIFIER.exec(term) ?? [];
    if (mechanism)
      directives.push({ result: QUALIFIERS[qualifier] ?? 'pass', mechanism: mechanism.toLowerCase(), argument });
    else if (!modifier) throw new PermanentError();
    else if (modifier.toLowerCase() === 'redirect') redirects.push(value);
  }
  if (redirects.length > 1) throw new PermanentError();
  return { directives, redirect: redirects[0] };
}

/** §5.6: the argument of `a` or `mx`, as its domain and the lengths for IPv4 and IPv6. */
export function splitLengths(argument: string): { target: string; ipv4: string; ipv6: string } {
  const [lengths = '', ipv4 = '32', ipv6 = '128'] =
    /(?:\/(0|[1-9]\d?))?(?:\/\/(0|[1-9]\d{0,2}))?$/.exec(argument) ?? [];
  if (Number(ipv4) > 32 || Number(ipv6) > 128) throw new PermanentError();
  return { target: argument.slice(0, argument.length - lengths.length), ipv4, ipv6 };
}
