// Checks inbound mail by SPF, DKIM and DMARC.

import type { Config } from '../config/schema.js';
import { canonicalDomain, canonicalDomainOf } from '../mail/address.js';
import type { Field } from '../mail/fields.js';
import type { Message } from '../mail/message.js';
import { recordFinder } from '../runtime/resolver.js';
import type { Runtime } from '../runtime/runtime.js';
import type { Bytes } from '../util/bytes.js';
import { verifySignatures } from './dkim-verifier.js';
import { checkDmarc, type DmarcVerdict } from './dmarc.js';
import { checkSpf } from './spf/check.js';

export interface Sender {
  ip: string;
  helo: string;
  from: string;
  /** The addresses in From. None if it cannot be read. */
  authors: string[];
}

export interface Authenticated {
  results: NonNullable<Message['authentication']>;
  dnsFailed: boolean;
  /** What the sender's domain asks us to do with this message. */
  asks: { action: 'refuse' | 'hold'; status: string; reason: string } | undefined;
}

function wishOf(spfResult: string, verdict: DmarcVerdict | undefined): Authenticated['asks'] {
  // RFC 7489 §6.6.1
  if (!verdict) return { action: 'refuse', status: '5.7.1', reason: 'From must name exactly one domain' };
  if (verdict.result === 'none' && spfResult === 'fail')
    return { action: 'refuse', status: '5.7.23', reason: 'SPF failed' };
  return verdict.action && { action: verdict.action, status: '5.7.1', reason: `DMARC failed for ${verdict.domain}` };
}

/** Our own domains are guarded whatever DNS says of them, as it says nothing until their records are published. */
function holdIfUnproved(
  { listeners }: Config,
  claimed: (string | undefined)[],
  proved: string[],
): Authenticated['asks'] {
  const ours = Object.values(listeners).flatMap(({ domains = [] }) => domains.map(canonicalDomain));
  const isWithin = (domain: string | undefined, parent: string): boolean => `.${domain}`.endsWith(`.${parent}`);
  const unproved = claimed.find((domain) => {
    const parents = ours.filter((parent) => isWithin(domain, parent));
    return parents.length > 0 && !parents.some((parent) => proved.some((each) => isWithin(each, parent)));
  });
  if (!unproved) return undefined;
  return {
    action: 'hold',
    status: '5.7.1',
    reason: `It claims to be from ${unproved}, and neither SPF nor DKIM proves that`,
  };
}

/** RFC 8601 §2.2. What a client chose can add no result of its own. */
const property = (name: string, value: string | undefined): string =>
  value ? ` ${name}=${value.replace(/[^\w.-]/g, '_').slice(0, 100)}` : '';

export async function authenticate(
  { config, now }: Runtime,
  { ip, helo, from, authors }: Sender,
  fields: Field[],
  body: Bytes,
): Promise<Authenticated> {
  const find = recordFinder(config);
  const [path, signatures] = await Promise.all([
    checkSpf({ ip, helo, from }, find, now),
    verifySignatures(fields, body, find, now()),
  ]);
  const spfResult = path.result;
  const proved = {
    spf: spfResult === 'pass' ? [path.domain] : [],
    dkim: signatures.filter(({ result }) => result === 'pass').map(({ domain }) => domain),
  };
  const [author, another] = new Set(authors.map(canonicalDomainOf));
  const verdict = author && !another ? await checkDmarc(author, proved, find) : undefined;
  const dmarcResult = verdict?.result ?? 'permerror';
  const dkim = proved.dkim.length > 0 ? 'pass' : signatures.length > 0 ? 'fail' : 'none';
  const lines = [
    `spf=${spfResult}${property(from ? 'smtp.mailfrom' : 'smtp.helo', path.domain)}`,
    ...(dkim === 'none' ? ['dkim=none'] : []),
    ...signatures.map(
      ({ result, domain, selector }) =>
        `dkim=${result}${property('header.d', domain)}${property('header.s', selector)}`,
    ),
    `dmarc=${dmarcResult}${property('header.from', author)}`,
  ];
  const claimed = [dmarcResult === 'pass' ? undefined : author, canonicalDomainOf(from)];
  return {
    results: {
      spf: spfResult,
      dkim,
      dmarc: dmarcResult,
      header: [canonicalDomain(config.hostname), ...lines].join('; '),
    },
    dnsFailed: [
      spfResult,
      dmarcResult,
      ...(dmarcResult === 'pass' ? [] : signatures.map(({ result }) => result)),
    ].includes('temperror'),
    asks: wishOf(spfResult, verdict) ?? holdIfUnproved(config, claimed, [...proved.spf, ...proved.dkim]),
  };
}
