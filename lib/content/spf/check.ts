// SPF's check_host() (RFC 7208 §4, §5). Mailauth's, in the version for Node 20, fails good mail on a trailing dot, a
// macro inside an include or a brief DNS fault, and does not count `ptr`.

import { isIP } from 'node:net';
import { inNetworks, parseNetwork } from '../../config/networks.js';
import { canonicalDomain, isDnsName, splitAddress } from '../../mail/address.js';
import { type FindRecords, reverseName } from '../../runtime/resolver.js';
import { DeadlineError } from '../../util/async.js';
import { takingTurns } from '../../util/turns.js';
import { expandDomain } from './macros.js';
import { type Directive, isSpfRecord, PermanentError, type Qualified, readRecord, splitLengths } from './record.js';

export type SpfResult = Qualified | 'none' | 'permerror' | 'temperror';

/** §4.6.4 */
const MAX_TERMS = 10;
const MAX_VOID_LOOKUPS = 2;
const MAX_HOSTS = 10;
const MAX_CHECK_MS = 20_000;
const MAX_NAME = 255;

class Check {
  /** DNS could not tell whether some term matches. */
  hasFailed = false;
  readonly #ip: string;
  readonly #isIpv6: boolean;
  readonly #macros: Record<string, string>;
  readonly #find: FindRecords;
  readonly #giveWay = takingTurns();
  #terms = 0;
  #voidLookups = 0;

  constructor(ip: string, macros: Record<string, string>, find: FindRecords, now: () => number) {
    const deadline = now() + MAX_CHECK_MS;
    const reversed = reverseName(ip).split('.').slice(0, -2);
    this.#ip = ip;
    this.#isIpv6 = isIP(ip) === 6;
    // §7.3 asks that `p` not be used, and allows "unknown" for it.
    this.#macros = { ...macros, i: reversed.reverse().join('.'), v: this.#isIpv6 ? 'ip6' : 'in-addr', p: 'unknown' };
    this.#find = async (name, type) => {
      if (now() < deadline) return find(name, type);
      this.hasFailed = true;
      throw new DeadlineError();
    };
  }

  /** Throws a PermanentError, or whatever DNS has failed with. */
  async resultFor(domain: string): Promise<SpfResult> {
    const [record, another] = (await this.#find(domain, 'TXT')).filter(isSpfRecord);
    if (record === undefined) return 'none';
    if (another) throw new PermanentError();
    const { directives, redirect } = readRecord(record);
    for (const directive of directives) {
      await this.#giveWay();
      if (await this.#matches(directive, domain)) return directive.result;
    }
    return redirect === undefined ? 'neutral' : this.#follow(this.#target(`:${redirect}`, domain));
  }

  /** §5.2, §6.1 */
  async #follow(domain: string): Promise<SpfResult> {
    const result = await this.resultFor(domain);
    if (result === 'none') throw new PermanentError();
    return result;
  }

  /** Each term that names a domain counts towards the limit. */
  #target(argument: string, domain: string, isOptional = false): string {
    if (++this.#terms > MAX_TERMS) throw new PermanentError();
    if (argument === '' && isOptional) return domain;
    if (!argument.startsWith(':')) throw new PermanentError();
    return expandDomain(argument.slice(1), { ...this.#macros, d: domain });
  }

  async #matches({ mechanism, argument }: Directive, domain: string): Promise<boolean> {
    switch (mechanism) {
      case 'all':
        if (argument) throw new PermanentError();
        return true;
      case 'ip4':
      case 'ip6': {
        const family = /^\/|\/0\d/.test(argument) ? undefined : parseNetwork(argument.slice(1))?.family;
        if (family !== (mechanism === 'ip4' ? 'ipv4' : 'ipv6')) throw new PermanentError();
        return (mechanism === 'ip6') === this.#isIpv6 && inNetworks([argument.slice(1)])(this.#ip);
      }
      case 'include':
        return (await this.#follow(this.#target(argument, domain)).catch(this.#passOver)) === 'pass';
      case 'exists':
        return (await this.#counted(this.#target(argument, domain), 'A')).length > 0;
      case 'ptr':
        return this.#hasNameWithin(this.#target(argument, domain, true));
      default:
        return this.#isHostOf(mechanism, argument, domain);
    }
  }

  /** A stale `include` is common, and a later term may pass the mail all the same. */
  readonly #passOver = (error: unknown): void => {
    if (error instanceof PermanentError) throw error;
    this.hasFailed = true;
  };

  /** A host that has only IPv4 is no fault of the record's. */
  async #counted(name: string, type: 'A' | 'AAAA' | 'MX'): Promise<string[]> {
    const records = await this.#find(name, type);
    if (records.length === 0 && type !== 'AAAA' && ++this.#voidLookups > MAX_VOID_LOOKUPS) throw new PermanentError();
    return records;
  }

  /** §5.3, §5.4 */
  async #isHostOf(mechanism: string, argument: string, domain: string): Promise<boolean> {
    const { target, ipv4, ipv6 } = splitLengths(argument);
    const name = this.#target(target, domain, true);
    const type = this.#isIpv6 ? 'AAAA' : 'A';
    const isNear = inNetworks([`${this.#ip}/${this.#isIpv6 ? ipv6 : ipv4}`]);
    if (mechanism === 'a') return (await this.#counted(name, type)).some(isNear);
    for (const [index, host] of (await this.#counted(name, 'MX')).entries()) {
      if (index >= MAX_HOSTS) throw new PermanentError();
      if ((await this.#find(host, type)).some(isNear)) return true;
    }
    return false;
  }

  /** §5.5: where DNS fails, the name is skipped. */
  async #hasNameWithin(domain: string): Promise<boolean> {
    const names = (await this.#find(reverseName(this.#ip), 'PTR').catch(() => [])).slice(0, MAX_HOSTS);
    for (const name of names.filter((each) => `.${canonicalDomain(each)}`.endsWith(`.${domain}`))) {
      const addresses = await this.#find(name, this.#isIpv6 ? 'AAAA' : 'A').catch(() => []);
      if (addresses.some(inNetworks([this.#ip]))) return true;
    }
    return false;
  }
}

/** Checks the sender's domain, or for the null sender the name in HELO (§2.4). Gives that domain in its canonical form. */
export async function checkSpf(
  { ip, helo, from }: { ip: string; helo: string; from: string },
  find: FindRecords,
  now: () => number,
): Promise<{ result: SpfResult; domain: string }> {
  const h = helo.slice(0, MAX_NAME);
  const sender = from ? splitAddress(from) : { local: '', domain: h };
  const [l, domain] = [sender.local || 'postmaster', canonicalDomain(sender.domain)];
  // §4.3
  if (!isDnsName(domain) || !domain.includes('.')) return { result: 'none', domain };
  const client = ip.replace(/^::ffff:(?=\d+\.)/i, '').replace(/%.*/, '');
  const check = new Check(client, { s: `${l}@${domain}`, l, o: domain, h }, find, now);
  const result = await check
    .resultFor(domain)
    .catch((error: unknown) => (error instanceof PermanentError ? 'permerror' : 'temperror'));
  return { result: check.hasFailed && result !== 'pass' ? 'temperror' : result, domain };
}
