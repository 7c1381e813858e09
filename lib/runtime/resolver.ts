import { Resolver } from 'node:dns/promises';
import { isIP, SocketAddress } from 'node:net';
import type { Config } from '../config/schema.js';
import { isDnsName } from '../mail/address.js';
import { memoize } from '../util/memoize.js';

/** Asks `dnsServers`, or else the system's. */
export const resolverOf = memoize(({ dnsServers }: Config): Resolver => {
  // After some quick answers c-ares waits only 250 ms at first, whatever the timeout. It doubles that at each try.
  const resolver = new Resolver({ timeout: 1000, tries: 4 });
  if (dnsServers) resolver.setServers(dnsServers);
  return resolver;
});

export const isNoSuchName = (error: unknown): boolean => /^(ENOTFOUND|EBADNAME)$/.test(codeOf(error));
export const isEmptyAnswer = (error: unknown): boolean => codeOf(error) === 'ENODATA';
const codeOf = (error: unknown): string => (error instanceof Error && 'code' in error ? String(error.code) : '');

/** Gives no records where DNS says that there are none, and throws where it cannot tell. */
export const orNone = <T>(records: Promise<T[]>): Promise<T[]> =>
  records.catch((error: unknown) => (isNoSuchName(error) || isEmptyAnswer(error) ? [] : Promise.reject(error)));

export const textsAt = async (config: Config, name: string): Promise<string[]> =>
  (await orNone(resolverOf(config).resolveTxt(name))).map((pieces) => pieces.join(''));

/** IPv6 and IPv4 by turns, so that a dead family costs little. Throws only if a failure has left it with none. */
export async function addressesAt(config: Config, name: string): Promise<string[]> {
  const resolver = resolverOf(config);
  const answers = await Promise.allSettled([orNone(resolver.resolve6(name)), orNone(resolver.resolve4(name))]);
  const families = answers.map((answer) => (answer.status === 'fulfilled' ? answer.value : []));
  const failure = answers.find((answer) => answer.status === 'rejected');
  if (failure && families.flat().length === 0) throw failure.reason;
  return families
    .flatMap((family) => family.map((address, turn) => ({ address, turn })))
    .sort((a, b) => a.turn - b.turn)
    .map(({ address }) => address);
}

export type FindRecords = (name: string, type: 'A' | 'AAAA' | 'MX' | 'PTR' | 'TXT') => Promise<string[]>;

/** An SPF macro can put any printable character into a name, and Node's resolver refuses most. */
async function recordsAtOddName(config: Config, ...[name, type]: Parameters<FindRecords>): Promise<string[]> {
  if (name.length > 253 || !name.split('.').every((label) => /^[ -~]{1,63}$/.test(label))) return [];
  const { queryByTcp } = await import('./dns-query.js');
  const reply = await queryByTcp(resolverOf(config).getServers()[0] ?? '127.0.0.1', name, type);
  if (!reply) throw new Error(`DNS has no answer for the ${type} records of ${name}`);
  return reply.answers.flatMap((answer) => {
    if (answer.type !== type) return [];
    return answer.type === 'MX' ? answer.data.exchange : [answer.data].flat().join('');
  });
}

/** For names that a stranger has chosen. Gives each record as text, an MX as its host, and throws where DNS cannot tell. */
export const recordFinder =
  (config: Config): FindRecords =>
  async (name, type) => {
    if (!isDnsName(name)) return recordsAtOddName(config, name, type);
    if (type === 'TXT') return textsAt(config, name);
    const resolver = resolverOf(config);
    if (type !== 'MX') return orNone(resolver.resolve(name, type) as Promise<string[]>);
    return (await orNone(resolver.resolveMx(name)))
      .sort((a, b) => a.priority - b.priority)
      .map(({ exchange }) => exchange);
  };

export function reverseName(address: string): string {
  if (isIP(address) === 4) return `${address.split('.').reverse().join('.')}.in-addr.arpa`;
  const [head = [], tail = []] = new SocketAddress({ address, family: 'ipv6' }).address
    .split('::')
    .map((half) => half.split(':'));
  const groups = [...head, ...Array<string>(8 - head.length - tail.length).fill(''), ...tail];
  return `${groups
    .flatMap((group) => [...group.padStart(4, '0')])
    .reverse()
    .join('.')}.ip6.arpa`;
}
