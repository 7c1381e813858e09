// Checks inbound mail by SPF, DKIM and DMARC.

import type { DKIMResult, DMARCResult, DNSResolver } from 'mailauth';
import { dmarc } from 'mailauth/lib/dmarc/index.js';
import type { Config } from '../config/schema.js';
import { canonicalDomain, canonicalDomainOf } from '../mail/address.js';
import type { Field } from '../mail/fields.js';
import { field, serializeFields, signedNames, signs, unfolded } from '../mail/fields.js';
import { withCrlf } from '../mail/lines.js';
import type { Message } from '../mail/message.js';
import { MAX_ORIGINATOR_BYTES } from '../mail/originator.js';
import { resolverOf } from '../runtime/resolver.js';
import type { Runtime } from '../runtime/runtime.js';
import type { Bytes } from '../util/bytes.js';
import { bytesOf } from '../util/bytes.js';
import { verifySignatures } from './dkim-verifier.js';
import { checkSpf } from './spf.js';

const MAX_SIGNATURES = 5;
const MAX_SIGNATURE_BYTES = 8000;
/** Mailauth's work grows with the square of a header's lines. */
const MAX_SIGNED_LINES = 2000;

/** The verifier needs some header, to tell where the body starts. */
const UNSIGNED = field('Subject', 'unsigned');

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

const lookupOf =
  (config: Config): DNSResolver =>
  (name, type) =>
    resolverOf(config).resolve(name, type) as ReturnType<DNSResolver>;

/** RFC 6376 §6.1.1 and §8.2, RFC 8301 §3.1: one that leaves out From, or part of the body, or uses SHA-1, proves nothing. */
const isWorthChecking = (signature: Field): boolean =>
  signature.raw.length <= MAX_SIGNATURE_BYTES &&
  signs(signature, 'from') &&
  !/(^|;)\s*(l\s*=|a\s*=\s*rsa-sha1)/i.test(unfolded(signature));

/** Only the signatures and what they cover. The verifier also parses From and Content-Type, slowly, so it never sees a long one. */
function forVerifier(fields: Field[]): Buffer {
  const checked = fields
    .filter((each) => each.name === 'dkim-signature' && isWorthChecking(each))
    .slice(0, MAX_SIGNATURES);
  const covered = new Set(checked.flatMap(signedNames));
  const shown = fields.filter(
    (each) => checked.includes(each) || (covered.has(each.name) && !/^(dkim-signature|arc-.*|)$/.test(each.name)),
  );
  const sum = (some: Field[], measure: (raw: string) => number): number =>
    some.reduce((total, { raw }) => total + measure(raw), 0);
  const lengthOf = (wanted: string): number =>
    sum(
      shown.filter(({ name }) => name === wanted),
      (raw) => raw.length,
    );
  const isBounded =
    sum(shown, (raw) => raw.split('\n').length) <= MAX_SIGNED_LINES &&
    lengthOf('from') <= MAX_ORIGINATOR_BYTES &&
    lengthOf('content-type') <= MAX_SIGNATURE_BYTES;
  return serializeFields(isBounded && shown.length > 0 ? shown : [UNSIGNED]);
}

/** RFC 7489 §3.1. Mailauth relaxes a strict alignment, so it is shown only the domains that the record lets count. */
async function checkDmarc(
  author: string,
  spfDomains: string[],
  passed: DKIMResult[],
  resolver: DNSResolver,
): Promise<DMARCResult | false> {
  const ask = (strict: { spf?: boolean; dkim?: boolean }): Promise<DMARCResult | false> => {
    const counts = (domain: string, exactly: boolean | undefined): boolean =>
      !exactly || canonicalDomain(domain) === author;
    return dmarc({
      headerFrom: author,
      resolver,
      spfDomains: spfDomains.filter((domain) => counts(domain, strict.spf)),
      dkimDomains: passed
        .map(({ signingDomain }) => ({ domain: signingDomain }))
        .filter(({ domain }) => counts(domain, strict.dkim)),
    });
  };
  const relaxed = await ask({});
  if (relaxed === false || relaxed.status.result !== 'pass') return relaxed;
  const strict = { spf: relaxed.alignment.spf.strict, dkim: relaxed.alignment.dkim.strict };
  return strict.spf || strict.dkim ? ask(strict) : relaxed;
}

function wishOf(spfResult: string, verdict: DMARCResult | false): Authenticated['asks'] {
  // RFC 7489 §6.6.1
  if (!verdict) return { action: 'refuse', status: '5.7.1', reason: 'From must name exactly one domain' };
  if (verdict.status.result === 'none' && spfResult === 'fail')
    return { action: 'refuse', status: '5.7.23', reason: 'SPF failed' };
  if (verdict.status.result !== 'fail') return undefined;
  // §6.6.4: mail that `pct` passes over gets the next milder policy.
  const severity =
    ['none', 'quarantine', 'reject'].indexOf(String(verdict.policy).trim().toLowerCase()) -
    Number(Math.random() * 100 >= (verdict.pct ?? 100));
  return severity < 1
    ? undefined
    : { action: severity === 2 ? 'refuse' : 'hold', status: '5.7.1', reason: `DMARC failed for ${verdict.domain}` };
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
  { config }: Runtime,
  { ip, helo, from, authors }: Sender,
  fields: Field[],
  body: Bytes,
): Promise<Authenticated> {
  const resolver = lookupOf(config);
  const [path, signed] = await Promise.all([
    checkSpf({ ip, helo, from }, config.hostname, resolver),
    verifySignatures(bytesOf(forVerifier(fields), withCrlf(body)), resolver),
  ]);
  const signatures = signed.map((each) => ({
    ...each,
    result: /body hash/.test(each.status.comment ?? '') ? 'fail' : each.status.result,
  }));
  const passed = signatures.filter(({ result }) => result === 'pass');
  const [author, another] = new Set(authors.map(canonicalDomainOf));
  const spfResult = path.status.result;
  const verdict =
    author && !another ? await checkDmarc(author, spfResult === 'pass' ? [path.domain] : [], passed, resolver) : false;
  const dmarcResult = verdict ? verdict.status.result : 'permerror';
  const lines = [
    `spf=${spfResult}${property(from ? 'smtp.mailfrom' : 'smtp.helo', path.domain)}`,
    ...signatures.map(
      ({ result, signingDomain, selector }) =>
        `dkim=${result}${property('header.d', signingDomain)}${property('header.s', selector)}`,
    ),
    `dmarc=${dmarcResult}${property('header.from', author)}`,
  ];
  const proved = [
    ...(spfResult === 'pass' ? [path.domain] : []),
    ...passed.map(({ signingDomain }) => signingDomain),
  ].map(canonicalDomain);
  const dkim = passed.length > 0 ? 'pass' : signatures.every(({ result }) => result === 'none') ? 'none' : 'fail';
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
    asks:
      wishOf(spfResult, verdict) ??
      holdIfUnproved(config, [dmarcResult === 'pass' ? undefined : author, canonicalDomainOf(from)], proved),
  };
}
