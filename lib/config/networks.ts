import type { AddressInfo } from 'node:net';
import { BlockList, isIP } from 'node:net';

export interface Network {
  address: string;
  prefix: number;
  family: 'ipv4' | 'ipv6';
}

const PRIVATE = [
  '10.0.0.0/8',
  '100.64.0.0/10',
  '127.0.0.0/8',
  '172.16.0.0/12',
  '192.168.0.0/16',
  'fc00::/7',
  'fe80::/10',
];

export function parseNetwork(text: string): Network | undefined {
  const [address = '', bits, ...extra] = text.split('/');
  const version = isIP(address);
  const longest = version === 4 ? 32 : 128;
  if (version === 0 || extra.length > 0 || !/^\d+$/.test(bits ?? '0') || Number(bits) > longest) return undefined;
  return { address, prefix: bits === undefined ? longest : Number(bits), family: version === 4 ? 'ipv4' : 'ipv6' };
}

export function inNetworks(networks: readonly string[]): (address: string) => boolean {
  const list = new BlockList();
  for (const network of networks.map(parseNetwork)) {
    if (network) list.addSubnet(network.address, network.prefix, network.family);
  }
  return (address) => networks.length > 0 && list.check(address, isIP(address) === 6 ? 'ipv6' : 'ipv4');
}

export function isLoopback(host: string): boolean {
  return host === 'localhost' || (isIP(host) !== 0 && inNetworks(['127.0.0.0/8', '::1'])(host));
}

/**
 * Whether the ranges let in more of the internet than one organization could own: over two IPv4 /8s, or over an
 * IPv6 /16. Summing catches the whole written as halves, and IPv4 written as mapped IPv6.
 */
export function coversInternet(networks: readonly string[]): boolean {
  const share = { ipv4: 0, ipv6: 0 };
  for (const text of networks) {
    const network = parseNetwork(text);
    if (!network) continue;
    const within = (range: string): boolean =>
      network.prefix >= Number(range.split('/')[1]) && inNetworks([range])(network.address);
    const mapped = network.family === 'ipv6' && network.prefix >= 96 && inNetworks(['0.0.0.0/0'])(network.address);
    if (mapped) share.ipv4 += 2 ** (96 - network.prefix);
    else if (network.family === 'ipv6' && inNetworks([text])('::ffff:0:1')) share.ipv4 += 1;
    else if (!PRIVATE.some(within)) share[network.family] += 2 ** -network.prefix;
  }
  return share.ipv4 > 2 ** -7 || share.ipv6 > 2 ** -16;
}

/** An IPv4 range as a security group takes it: with its length, and with no bits set beyond that. */
export function ipv4Range(text: string): string | undefined {
  const network = parseNetwork(text);
  if (network?.family !== 'ipv4') return undefined;
  const mask = (octet: string, index: number): number =>
    Number(octet) & (0xff00 >> Math.min(8, Math.max(0, network.prefix - 8 * index)));
  return `${network.address.split('.').map(mask).join('.')}/${network.prefix}`;
}

/** What one client is taken to control: an IPv4 address, or an IPv6 /64. */
export function neighbourhood(address: string): string {
  if (isIP(address) !== 6) return address;
  const [head = [], tail = []] = address.split('::').map((half) => half.split(':').filter(Boolean));
  return `${[...head, ...Array(8 - head.length - tail.length).fill('0'), ...tail].slice(0, 4).join(':')}::/64`;
}

/** Where a client on this machine finds a socket. */
export function hostAndPort({ address, family, port }: AddressInfo): string {
  if (address === '0.0.0.0' || address === '::') return `127.0.0.1:${port}`;
  return family === 'IPv6' ? `[${address}]:${port}` : `${address}:${port}`;
}
