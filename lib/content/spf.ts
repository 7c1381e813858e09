// Mailauth's SPF check (RFC 7208), with bounds on what a stranger's record can make it do.

import type { DNSResolver } from 'mailauth';
import { spf } from 'mailauth/lib/spf/index.js';
import { withAsciiDomain } from '../mail/address.js';

const MAX_NAME = 255;
/** More than §4.6.4 allows in all. Mailauth does not count each `ptr`. */
const MAX_QUERIES = 250;
const MAX_RECORD = 16_000;
/** Mailauth expands macros without a bound, and then tests the name in quadratic time. */
const MAX_EXPANDED_TERM = 4000;

/** Each macro counts as the longest name, so that no client can make an honest record fail by its choice of names. */
const isBounded = (record: string): boolean =>
  record.length <= MAX_RECORD &&
  record.split(/\s+/).every((term) => term.length + (term.split('%{').length - 1) * MAX_NAME <= MAX_EXPANDED_TERM);

const permanentError = (text: string): Error =>
  Object.assign(new Error(text), { spfResult: { error: 'permerror', text } });

function bounded(resolver: DNSResolver): DNSResolver {
  let queriesLeft = MAX_QUERIES;
  return async (name, type) => {
    if (queriesLeft-- <= 0) throw permanentError('Too many DNS requests');
    const answers = await resolver(name, type);
    const records = type === 'TXT' ? answers.map((pieces) => [pieces].flat().join('')) : [];
    if (records.every((record) => !/^\s*v=spf1\s/i.test(record) || isBounded(record))) return answers;
    throw permanentError(`The SPF record of ${name} is too long`);
  };
}

export function checkSpf(
  { ip, helo, from }: { ip: string; helo: string; from: string },
  mta: string,
  resolver: DNSResolver,
): ReturnType<typeof spf> {
  const sender = withAsciiDomain(from);
  return spf({ ip, helo: helo.slice(0, MAX_NAME), sender, mta, resolver: bounded(resolver) });
}
