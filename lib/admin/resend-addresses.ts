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
  const isChosen = new Set(chosen.map(({ address }) => canonicalAddress(address)));
  // These would also reach someone who is left out. One copy may stand for several of them.
  const leadingElsewhere = new Set(
    found.entries.flatMap(({ delivery }) =>
      delivery.recipients.flatMap((recipient) =>
        isChosen.has(canonicalAddress(recipient.address)) ? [] : originalsOf(delivery, recipient).map(canonicalAddress),
      ),
    ),
  );
  // A rewrite that led to a deleted mailbox would now lead to its successor.
  const rewrittenToGone = new Set(copies.flatMap((copy) => (copy.isGone && !copy.viaAlias ? copy.originals : [])));
  const isTo = addressPatterns([filter.to ?? '*']);
  const named = chosen.flatMap(({ address, viaAlias, originals }) => {
    const asked = originals.filter((original) => isTo(canonicalAddress(original)));
    // An alias may have members that the ledger does not list under it: a new one, or one who had a copy already.
    const isAlone = viaAlias && (filter.to ? asked.length === 0 : leadingElsewhere.size > 0);
    return (asked.length > 0 ? asked : originals).map((original) =>
      isAlone || leadingElsewhere.has(canonicalAddress(original)) ? address : original,
    );
  });
  const unique = [...new Set(named)].filter((address) => !rewrittenToGone.has(address));
  return (await mapLimited(unique, 25, async (address) => ((await isGone(address)) ? [] : [address]))).flat();
}
