// Tells what belonged to an address's former holder, so that the next one does not get it.

import { requiresMailbox } from '../config/local-domains.js';
import { canonicalAddress } from '../mail/address.js';
import { withoutTag } from '../mail/address-template.js';
import { addressPatterns } from '../mail/wildcard.js';
import type { Runtime } from '../runtime/runtime.js';
import type { Rights } from './rights.js';

/** Whether whoever had this address at that time has had their account deleted. */
export async function isFormerHolders(runtime: Runtime, written: string, time: number): Promise<boolean> {
  const { accounts } = runtime.mailboxes;
  const address = canonicalAddress(written);
  if (await accounts.wasDeletedSince(address, time)) return true;
  const base = withoutTag(address);
  if (base === address || !requiresMailbox(runtime.config, address)) return false;
  if (((await accounts.find(address))?.createdAt ?? Number.POSITIVE_INFINITY) <= time) return false;
  return accounts.wasDeletedSince(base, time);
}

export type IsOwnMail = (mail: { from: string; queuedAt: number }) => Promise<boolean>;

/** For a caller who is limited to some senders. Gives nothing for one who may see everyone's mail. */
export function ownMailOf(runtime: Runtime, { senders }: Rights): IsOwnMail | undefined {
  if (!senders) return undefined;
  const isSender = addressPatterns(senders);
  return async ({ from, queuedAt }) =>
    isSender(canonicalAddress(from)) && !(await isFormerHolders(runtime, from, queuedAt));
}
