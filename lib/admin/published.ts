// What the world must be told of a gateway that stands on the internet: its DNS records, and two files on the HTTP port.

import { createPublicKey, type KeyObject } from 'node:crypto';
import type { ListenerConfig } from '../config/listeners.js';
import { type Config, destinationsOfType } from '../config/schema.js';
import { canonicalDomain } from '../mail/address.js';
import type { Runtime } from '../runtime/runtime.js';
import { sha256 } from '../util/hash.js';

export interface DnsRecord {
  name: string;
  type: 'MX' | 'TXT' | 'CNAME' | 'SRV';
  value: string;
}

const POLICY_SECONDS = 7 * 86_400;

export function dkimRecord({ domain, selector }: { domain: string; selector: string }, key: KeyObject): DnsRecord {
  const type = key.asymmetricKeyType;
  // RFC 8463 §4.2: an Ed25519 key is published bare.
  const der = key.export({ type: 'spki', format: 'der' }).subarray(type === 'rsa' ? 0 : -32);
  const name = `${selector}._domainkey.${canonicalDomain(domain)}`;
  return { name, type: 'TXT', value: `v=DKIM1; k=${type}; p=${der.toString('base64')}` };
}

/** As in a zone file. RFC 1035 §3.3: a string has at most 255 characters. */
export function zoneLine({ name, type, value }: DnsRecord): string {
  return `${name}. IN ${type} ${type === 'TXT' ? `"${value.match(/.{1,255}/g)?.join('" "')}"` : `${value}.`}`;
}

/** RFC 8461 §3.2 */
export const mtaStsPolicy = ({ http, hostname }: Config): string | undefined =>
  http?.mtaSts &&
  `version: STSv1\r\nmode: ${http.mtaSts}\r\nmx: ${canonicalDomain(hostname)}\r\nmax_age: ${POLICY_SECONDS}\r\n`;

/** The listeners for mail programs. RFC 8314 §3 prefers implicit TLS. */
const forPrograms = ({ listeners }: Config): ListenerConfig[] =>
  Object.values(listeners)
    .filter(({ protocol, auth, tls }) => tls !== 'none' && (protocol !== 'smtp' || auth === 'required'))
    .sort((a, b) => a.tls.localeCompare(b.tls));

/** The file from which Thunderbird, and programs that follow it, take their settings. */
export function autoconfig(config: Config): string | undefined {
  const hostname = canonicalDomain(config.hostname);
  const servers = forPrograms(config).map(({ protocol, port, tls }) => {
    const tag = protocol === 'smtp' ? 'outgoingServer' : 'incomingServer';
    return `<${tag} type="${protocol}"><hostname>${hostname}</hostname><port>${port}</port>
<socketType>${tls === 'implicit' ? 'SSL' : 'STARTTLS'}</socketType>
<authentication>password-cleartext</authentication><username>%EMAILADDRESS%</username></${tag}>`;
  });
  if (servers.length === 0 || !config.http?.certificate) return undefined;
  return `<?xml version="1.0"?>
<clientConfig version="1.1"><emailProvider id="${hostname}"><domain>%EMAILDOMAIN%</domain>
${servers.join('\n')}
</emailProvider></clientConfig>\n`;
}

export async function dnsRecords({ config, secrets }: Runtime): Promise<DnsRecord[]> {
  const hostname = canonicalDomain(config.hostname);
  const direct = destinationsOfType(config, 'mx');
  const keys = [config.dkim, ...direct.map(({ dkim }) => dkim)].flatMap((each) => each ?? []);
  const taken = Object.values(config.listeners).flatMap(({ domains = [] }) => domains.map(canonicalDomain));
  // The host's own name needs no MX (RFC 5321 §5.1), and the DMARC record of the domain above it covers it.
  const ours = taken.filter((domain) => domain !== hostname || !taken.some((other) => hostname.endsWith(`.${other}`)));
  const policy = mtaStsPolicy(config);
  const records: DnsRecord[] = [];
  const add = (name: string, type: DnsRecord['type'], value: string): unknown => records.push({ name, type, value });
  for (const domain of new Set([...ours, ...keys.map((key) => canonicalDomain(key.domain))])) {
    if (ours.includes(domain)) add(domain, 'MX', `10 ${hostname}`);
    if (direct.length > 0) add(domain, 'TXT', `v=spf1 a:${hostname} ~all`);
    for (const signer of keys.filter((key) => canonicalDomain(key.domain) === domain))
      records.push(dkimRecord(signer, createPublicKey(await secrets.text(signer.key))));
    if (direct.length > 0 || keys.length > 0) add(`_dmarc.${domain}`, 'TXT', 'v=DMARC1; p=quarantine');
    if (!ours.includes(domain)) continue;
    if (policy) add(`_mta-sts.${domain}`, 'TXT', `v=STSv1; id=${sha256(policy).slice(0, 16)}`);
    if (policy) add(`mta-sts.${domain}`, 'CNAME', hostname);
    if (autoconfig(config)) add(`autoconfig.${domain}`, 'CNAME', hostname);
    // RFC 6186 §3, RFC 8314 §5.1
    for (const { protocol, tls, port } of forPrograms(config)) {
      const service = (protocol === 'smtp' ? 'submission' : protocol) + (tls === 'implicit' ? 's' : '');
      add(`_${service}._tcp.${domain}`, 'SRV', `0 1 ${port} ${hostname}`);
    }
  }
  // RFC 7208 §2.4: a report has no sender, so its SPF is that of our greeting.
  if (direct.length > 0 && !records.some(({ name }) => name === hostname)) add(hostname, 'TXT', 'v=spf1 a -all');
  return records;
}
