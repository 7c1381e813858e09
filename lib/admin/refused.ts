// Shows refused mail in the shape of accepted mail, so that one list and one timeline serve for both.

import type { IsOwnMail } from '../access/former-holder.js';
import type { Refused } from '../ledger/refusals.js';
import { canonicalAddress } from '../mail/address.js';
import { addressPatterns } from '../mail/wildcard.js';
import type { Runtime } from '../runtime/runtime.js';
import { idFloor } from '../util/id.js';
import type { Story, Summary } from './message-shapes.js';
import { firstPage, iso, type Page, type Paging } from './paging.js';
import type { Filter } from './search.js';

const responseOf = ({ reply, rule }: Refused): string => (rule ? `${reply} (${rule})` : reply);

function summaryOf(refused: Refused): Summary {
  const { id, at, from, to, rule = '' } = refused;
  const copy = { state: 'refused' as const, route: rule, attempts: 0, response: responseOf(refused) };
  const recipients = (to.length > 0 ? to : ['']).map((address) => ({ address, ...copy }));
  return { id, queuedAt: iso(at), from, subject: '', size: 0, recipients };
}

export function listRefused(
  { refusals }: Runtime,
  filter: Filter,
  { limit, cursor }: Paging,
  isOwnMail: IsOwnMail,
): Promise<Page<Summary>> {
  const { from, to, search = '', since, until, subject, destination } = filter;
  const fits = (pattern: string | undefined, addresses: string[]): boolean =>
    !pattern || addresses.map(canonicalAddress).some(addressPatterns([pattern]));
  const [before] = [cursor, until && idFloor(Date.parse(until) + 1)].filter(Boolean).sort();
  const after = since && idFloor(Date.parse(since));
  async function* matching(): AsyncGenerator<Summary> {
    // Refused mail has neither a subject nor a destination.
    if (subject || destination || (after && before && after > before)) return;
    for await (const each of refusals.list(after, before)) {
      if (!(await isOwnMail({ from: each.from, queuedAt: each.at }))) continue;
      const words = [each.id, each.from, ...each.to, each.client, responseOf(each)].join('\n').toLowerCase();
      if (each.id !== cursor && fits(from, [each.from]) && fits(to, each.to) && words.includes(search.toLowerCase()))
        yield summaryOf(each);
    }
  }
  return firstPage(matching(), limit, ({ id }) => id);
}

export async function storyOfRefused({ refusals }: Runtime, id: string): Promise<Story | undefined> {
  for await (const refused of /^[0-9a-v]{23}$/.test(id) ? refusals.list(id, id) : []) {
    const { at, listener, client, user, to } = refused;
    const text = `from ${client} through ${listener}: ${responseOf(refused)}`;
    return {
      ...summaryOf(refused),
      listener,
      client,
      user,
      timeline: [{ at: iso(at), event: 'refused', text, recipients: to }],
    };
  }
}
