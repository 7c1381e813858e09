// DANE for SMTP (RFC 7672). The operator's resolver checks DNSSEC, and we take its word.

import { createHash, type X509Certificate } from 'node:crypto';
import type { Answer, TlsaData } from 'dns-packet';
import { queryByTcp } from '../../runtime/dns-query.js';

const [TRUST_ANCHOR, END_ENTITY] = [2, 3];
const DIGESTS = [undefined, 'sha256', 'sha512'];

/** Gives nothing for an answer that is not signed, and throws where the resolver fails, as it does on a forgery. */
async function signedAnswers(resolver: string, name: string, type: 'MX' | 'A' | 'TLSA'): Promise<Answer[] | undefined> {
  const reply = await queryByTcp(resolver, name, type);
  if (!reply) throw new Error(`The validating resolver has no answer for the ${type} records of ${name}`);
  return reply.isSigned ? reply.answers : undefined;
}

/** §2.2.1: the hosts that DNSSEC vouches for, if the domain is signed. */
export async function signedExchangers(resolver: string, domain: string): Promise<string[] | undefined> {
  const answers = await signedAnswers(resolver, domain, 'MX');
  const hosts = answers?.flatMap((answer) => (answer.type === 'MX' ? answer.data.exchange : []));
  const aliases = answers?.flatMap((answer) => (answer.type === 'CNAME' ? answer.data : [])) ?? [];
  return hosts && (hosts.length > 0 ? hosts : [domain, ...aliases]).map((host) => host.toLowerCase());
}

/** §2.2.2: an unsigned zone is not asked, since some of their servers fail on TLSA. */
export async function signedTlsa(resolver: string, host: string, port: number): Promise<TlsaData[]> {
  if (!(await signedAnswers(resolver, host, 'A'))) return [];
  const answers = await signedAnswers(resolver, `_${port}._tcp.${host}`, 'TLSA');
  return answers?.flatMap((answer) => (answer.type === 'TLSA' ? answer.data : [])) ?? [];
}

/** §3.1 */
export const isUsable = ({ usage, selector, matchingType }: TlsaData): boolean =>
  [TRUST_ANCHOR, END_ENTITY].includes(usage) && selector < 2 && matchingType < DIGESTS.length;

function describes({ selector, matchingType, certificate: wanted }: TlsaData, certificate: X509Certificate): boolean {
  const bytes = selector === 0 ? certificate.raw : certificate.publicKey.export({ type: 'spki', format: 'der' });
  const digest = DIGESTS[matchingType];
  return wanted.equals(digest ? createHash(digest).update(bytes).digest() : bytes);
}

/** §3.2: an end entity's names and dates do not count. Under a trust anchor they do. */
export function fitsTlsa(records: TlsaData[], leaf: X509Certificate, names: string[], now: number): boolean {
  const isListed = (usage: number, certificate: X509Certificate): boolean =>
    records.some((record) => record.usage === usage && describes(record, certificate));
  if (isListed(END_ENTITY, leaf)) return true;
  if (!names.some((name) => leaf.checkHost(name, { partialWildcards: false }))) return false;
  for (let child = leaf, depth = 0; depth < 10; depth++) {
    const issuer = child.issuerCertificate;
    const isCurrent = Date.parse(child.validFrom) <= now && now <= Date.parse(child.validTo);
    if (!isCurrent || !issuer?.ca || !child.verify(issuer.publicKey)) break;
    if (isListed(TRUST_ANCHOR, issuer)) return true;
    child = issuer;
  }
  return false;
}
