// Whom a resend is for: the addresses that the client named, unless that would reach someone who was not chosen.

import { isFormerHolders } from '../access/former-holder.js';
import { originalsOf } from '../ledger/delivery.js';
import { canonicalAddress } from '../mail/address.js';
import { addressPatterns } from '../mail/wildcard.js';
import type { Runtime } from '../runtime/runtime.js';
import { mapLimited } from '../util/async.js';
import { messageOf } from './messages.js';
import type { Filter, Found } from './search.js';

export async function addressesToResend(runtime: Runtime, found: Found, filter: Filter): Promise<string[]> {
  const isGone = (address: string): Promise<boolean> => isFormerHolders(runtime, address, messageOf(found).queuedAt);
  const finished = found.matches.flatMap(({ entry, recipients }) =>
    recipients
      .filter(({ outcome }) => outcome)
      .map((recipient) => ({ ...recipient, originals: originalsOf(entry.delivery, recipient) })),
  );
  const copies = await mapLimited(finished, 25, async (copy) => ({ ...copy, isGone: await isGone(copy.address) }));
  const chosen = copies.filter((copy) => !copy.isGone);
  // Where some of an alias's targets are left out, the alias would reach them too.
  const targets = found.entries.flatMap(({ delivery }) => delivery.recipients).filter(({ viaAlias }) => viaAlias);
  const isPartial = chosen.filter(({ viaAlias }) => viaAlias).length < targets.length;
  // A rewrite that led to a deleted mailbox would now lead to its successor.
  const rewrittenToGone = new Set(copies.flatMap((copy) => (copy.isGone && !copy.viaAlias ? copy.originals : [])));
  const isTo = addressPatterns([filter.to ?? '*']);
  const named = chosen.flatMap(({ address, viaAlias, added, originals }) => {
    if (isPartial && viaAlias && !added) return address;
    // One copy may stand for several addresses, of which the filter may name only some.
    const asked = originals.filter((original) => isTo(canonicalAddress(original)));
    return asked.length > 0 ? asked : originals;
  });
  const unique = [...new Set(named)].filter((address) => !rewrittenToGone.has(address));
  return (await mapLimited(unique, 25, async (address) => ((await isGone(address)) ? [] : [address]))).flat();
}
