// What a gateway that delivers directly needs: its DNS records, its reverse DNS, and a way out on port 25.

import { once } from 'node:events';
import { connect } from 'node:net';
import { type DnsRecord, dnsRecords, zoneLine } from '../../lib/admin/published.js';
import type { DestinationOf } from '../../lib/config/destinations.js';
import type { Config } from '../../lib/config/schema.js';
import { checkSpf } from '../../lib/content/spf/check.js';
import { canonicalDomain } from '../../lib/mail/address.js';
import { addressesAt, orNone, recordFinder, resolverOf, reverseName, textsAt } from '../../lib/runtime/resolver.js';
import type { Runtime } from '../../lib/runtime/runtime.js';
import { exchangersOf, reachableAddresses } from '../../lib/transports/mx/exchangers.js';
import { describe } from '../../lib/util/errors.js';
import { type Diagnosis, fail, ok, warn } from './finding.js';

const CONNECT_MS = 10_000;

const tagOf = (text: string, tag: string): string | undefined =>
  new RegExp(`(?:^|;)${tag}=([^;]*)`).exec(text.replace(/\s/g, ''))?.[1];

/** An administrator may well have chosen other weights, another policy or an SPF record that says more. */
async function isPublished(config: Config, { name, type, value }: DnsRecord, ours: string[]): Promise<boolean> {
  const [resolver, hostname] = [resolverOf(config), canonicalDomain(config.hostname)];
  if (type === 'MX')
    return (await orNone(resolver.resolveMx(name))).some(({ exchange }) => exchange.toLowerCase() === hostname);
  if (type === 'SRV')
    return (await orNone(resolver.resolveSrv(name))).some((each) =>
      value.endsWith(` ${each.port} ${each.name.toLowerCase()}`),
    );
  if (type === 'CNAME') return (await addressesAt(config, name)).some((address) => ours.includes(address));
  if (value.startsWith('v=spf1')) {
    const results = await Promise.all(
      ours.map((ip) => checkSpf({ ip, helo: hostname, from: `postmaster@${name}` }, recordFinder(config), Date.now)),
    );
    return results.length > 0 && results.every(({ result }) => result === 'pass');
  }
  const tag = value.startsWith('v=DKIM1') ? 'p' : 'v';
  return (await textsAt(config, name)).filter((text) => tagOf(text, tag) === tagOf(value, tag)).length === 1;
}

export async function checkDns(runtime: Runtime): Promise<Diagnosis[]> {
  const { config } = runtime;
  const hostname = canonicalDomain(config.hostname);
  const ours = await addressesAt(config, hostname);
  const reverse = ours.map(async (address) =>
    (await orNone(resolverOf(config).resolvePtr(reverseName(address)))).some((name) => name.toLowerCase() === hostname)
      ? ok(`the reverse DNS of ${address} is ${hostname}`)
      : fail(
          `the reverse DNS of ${address} is not ${hostname}`,
          "Ask the address's owner to set it. Large providers refuse mail without it.",
        ),
  );
  const records = (await dnsRecords(runtime)).map(async (record) => {
    if (await isPublished(config, record, ours)) return ok(`${record.name} has its ${record.type} record`);
    const isVital = record.type === 'MX' || /^v=(spf1|DKIM1)/.test(record.value);
    return (isVital ? fail : warn)(
      `the ${record.type} record of ${record.name} is missing or wrong`,
      `Publish: ${zoneLine(record)}`,
    );
  });
  const unnamed =
    ours.length > 0
      ? []
      : [fail(`${hostname} has no address`, "Publish an A record with this machine's public address.")];
  return [...unnamed, ...(await Promise.all([...reverse, ...records]))];
}

/** Only connects. The administrator chooses whose server that is. */
export async function checkWayOut(
  { config }: Runtime,
  settings: DestinationOf<'mx'>,
  domain: string | undefined,
): Promise<Diagnosis[]> {
  const { port } = settings;
  if (!domain)
    return [warn(`outbound port ${port} is not checked`, 'Name a domain to connect to: postern doctor --probe DOMAIN')];
  const [host = ''] = await exchangersOf(config, settings, canonicalDomain(domain));
  const tries = (await reachableAddresses(config, settings, host)).map(async (address) => {
    const socket = connect({ host: address, port });
    await once(socket, 'data', { signal: AbortSignal.timeout(CONNECT_MS) }).finally(() => socket.destroy());
    return ok(`${host} answers on port ${port}`);
  });
  const blocked = ({ errors }: AggregateError): Diagnosis =>
    fail(
      `${host} does not answer on port ${port}: ${describe(errors[0])}`,
      'Most hosting providers block it until they are asked to open it.',
    );
  return [await Promise.any(tries).catch(blocked)];
}
