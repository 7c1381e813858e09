// Tells what belonged to an address's former holder, so that the next one does not get it.

import { isListedRecipient, requiresMailbox } from '../config/local-domains.js';
import { canonicalAddress, canonicalDomainOf } from '../mail/address.js';
import { withoutTag } from '../mail/address-template.js';
import { addressPatterns } from '../mail/wildcard.js';
import type { Runtime } from '../runtime/runtime.js';
import { aliasCreatedAt } from './aliases.js';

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

/** Whether mail that named this address at that time fell to a catch-all which has since gone with its last mailbox. */
export async function fellToFormerHolder(runtime: Runtime, written: string, time: number): Promise<boolean> {
  const { config, mailboxes } = runtime;
  const address = canonicalAddress(written);
  if (!(await mailboxes.accounts.wasDeletedSince(`*@${canonicalDomainOf(address)}`, time))) return false;
  for (const name of new Set([address, requiresMailbox(config, address) ? withoutTag(address) : address])) {
    const times = [(await mailboxes.accounts.find(name))?.createdAt, await aliasCreatedAt(runtime, name)];
    if (isListedRecipient(config, name) || times.some((each) => each !== undefined && each <= time)) return false;
  }
  return true;
}

/** Whether mail for this address would then have reached someone whose account has been deleted since. */
export const ledToFormerHolder = async (runtime: Runtime, address: string, time: number): Promise<boolean> =>
  (await isFormerHolders(runtime, address, time)) || fellToFormerHolder(runtime, address, time);

export type IsOwnMail = (mail: { from: string; queuedAt: number }) => Promise<boolean>;

/** For a caller who is limited to some senders. Gives nothing for one who may see everyone's mail. */
export function ownMailOf(runtime: Runtime, { senders }: { senders?: string[] | undefined }): IsOwnMail | undefined {
  if (!senders) return undefined;
  const isSender = addressPatterns(senders);
  return async ({ from, queuedAt }) =>
    isSender(canonicalAddress(from)) && !(await isFormerHolders(runtime, from, queuedAt));
}
