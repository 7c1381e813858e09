// Finds a domain's DMARC policy, and tests alignment (RFC 7489 §6.6). Mailauth's relaxes a strict alignment, and finds
// no parent for a domain with an odd label.

import { getDomain } from 'tldts';
import type { FindRecords } from '../runtime/resolver.js';
import { tagsOf } from './tag-list.js';

export interface DmarcVerdict {
  result: 'pass' | 'fail' | 'none' | 'temperror';
  /** The organizational domain. */
  domain: string;
  /** What the domain asks for this message, if it has failed. */
  action?: 'refuse' | 'hold' | undefined;
}

/** §3.2. The name is taken as it is, and never as a URL. */
const organizationOf = (domain: string): string =>
  getDomain(domain, { allowPrivateDomains: true, extractHostname: false, validateHostname: false }) ?? domain;

/** §6.6.3. Two records are as good as none. */
async function recordAt(domain: string, find: FindRecords): Promise<Map<string, string> | undefined> {
  const [record, another] = (await find(`_dmarc.${domain}`, 'TXT')).filter((each) =>
    /^\s*v\s*=\s*DMARC1\b/i.test(each),
  );
  return record && !another ? new Map(tagsOf(record.toLowerCase())) : undefined;
}

/** §6.6.4: mail that `pct` passes over gets the next milder policy. */
function actionFor(policy: string | undefined, pct = ''): DmarcVerdict['action'] {
  const isPassedOver = Math.random() * 100 >= (/^\d+$/.test(pct) ? Number(pct) : 100);
  if (policy === 'reject') return isPassedOver ? 'hold' : 'refuse';
  return policy === 'quarantine' && !isPassedOver ? 'hold' : undefined;
}

/** `proved` has the domains for which SPF and DKIM have passed. All domains are canonical. */
export async function checkDmarc(
  author: string,
  proved: { spf: string[]; dkim: string[] },
  find: FindRecords,
): Promise<DmarcVerdict> {
  const domain = organizationOf(author);
  let own: Map<string, string> | undefined;
  let tags: Map<string, string> | undefined;
  try {
    own = await recordAt(author, find);
    tags = own ?? (domain === author ? undefined : await recordAt(domain, find));
  } catch {
    return { result: 'temperror', domain };
  }
  if (!tags) return { result: 'none', domain };
  const isAligned = (domains: string[], mode: string | undefined): boolean =>
    domains.some((each) => (mode === 's' ? each === author : organizationOf(each) === domain));
  if (isAligned(proved.spf, tags.get('aspf')) || isAligned(proved.dkim, tags.get('adkim')))
    return { result: 'pass', domain };
  const policies = [own ? undefined : tags.get('sp'), tags.get('p')];
  const policy = policies.find((each) => each === 'none' || each === 'quarantine' || each === 'reject');
  // §6.6.3, step 6
  if (!policy && !tags.has('rua')) return { result: 'none', domain };
  return { result: 'fail', domain, action: actionFor(policy, tags.get('pct')) };
}
