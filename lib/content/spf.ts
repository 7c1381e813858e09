// Mailauth's SPF check (RFC 7208), with bounds on what a stranger's record can make it do.

import type { Resolver } from 'node:dns/promises';
import { isIPv6 } from 'node:net';
import type { DNSResolver } from 'mailauth';
import { spf } from 'mailauth/lib/spf/index.js';
import { isDnsName, withAsciiDomain } from '../mail/address.js';
import { isEmptyAnswer, isNoSuchName } from '../runtime/resolver.js';

const MAX_NAME = 255;
/** §4.6.4. Mailauth counts only the first, and does not yield between the others. */
const MAX_PTR_TERMS = 10;
const MAX_RECORD = 16_000;
/** Mailauth expands macros without a bound, and then tests the name in quadratic time. */
const MAX_EXPANDED_TERM = 4000;

/** Each macro counts as the longest name, so that no client can make an honest record fail by its choice of names. */
const isBounded = (record: string): boolean =>
  record.length <= MAX_RECORD &&
  record.split(/\s+/).every((term) => term.length + (term.split('%{').length - 1) * MAX_NAME <= MAX_EXPANDED_TERM);

const permanentError = (text: string): Error =>
  Object.assign(new Error(text), { spfResult: { error: 'permerror', text } });

/** §7.3, §5.5: `%{d}` and a bare `ptr` mean the domain whose record it is. Mailauth takes the sender's. */
const withOwnDomain = (record: string, domain: string): string =>
  record
    .replace(/%%|%\{d\}/gi, (macro) => (macro === '%%' ? macro : domain))
    .replace(/(?<=\s[-+?~]?)ptr(?=\s|$)/gi, `ptr:${domain}`);

/** Serves one check. */
class Lookups {
  /** DNS could not tell something that the result may depend on. */
  hasFailed = false;
  readonly #resolver: Resolver;
  readonly #unneededType: string;
  #ptrTerms = 0;

  constructor(resolver: Resolver, ip: string) {
    this.#resolver = resolver;
    this.#unneededType = isIPv6(ip) ? 'A' : 'AAAA';
  }

  readonly resolve: DNSResolver = async (name, type) => {
    const answers = await this.#resolver.resolve(name, type).catch((error: unknown) => {
      // Mailauth knows only these codes for a name with no records.
      if (isNoSuchName(error) || isEmptyAnswer(error)) throw Object.assign(new Error(name), { code: 'ENOTFOUND' });
      this.hasFailed ||= type !== this.#unneededType && type !== 'PTR';
      throw error;
    });
    if (type !== 'TXT') return answers as string[];
    const records = (answers as string[][]).map((pieces) => pieces.join(''));
    return records.filter((record) => /^\s*v=spf1(\s|$)/i.test(record)).map((record) => [this.#checked(record, name)]);
  };

  #checked(record: string, name: string): string {
    if (!isBounded(record)) throw permanentError(`The SPF record of ${name} is too long`);
    this.#ptrTerms += record.split(/\s+/).filter((term) => /^[-+?~]?ptr\b/i.test(term)).length;
    if (this.#ptrTerms > MAX_PTR_TERMS) throw permanentError('Too many DNS requests');
    return isDnsName(name) ? withOwnDomain(record, name) : record;
  }
}

export async function checkSpf(
  { ip, helo, from }: { ip: string; helo: string; from: string },
  mta: string,
  resolver: Resolver,
): Promise<{ result: string; domain: string }> {
  const lookups = new Lookups(resolver, ip);
  const sender = withAsciiDomain(from);
  const { status, domain } = await spf({ ip, helo: helo.slice(0, MAX_NAME), sender, mta, resolver: lookups.resolve });
  // §5.2. Mailauth passes over an `include` that DNS has failed on, and would refuse the mail for a passing fault.
  return { result: lookups.hasFailed && status.result !== 'pass' ? 'temperror' : status.result, domain };
}
