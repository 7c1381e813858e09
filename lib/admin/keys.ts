// Lists the keys, with what has become of each.

import { holdersOf } from '../access/key-holder.js';
import { type KeyInfo, keysOf } from '../access/keys.js';
import { type Rights, reachesMailbox, rightsOf } from '../access/rights.js';
import { addressPattern, addressPatterns } from '../mail/wildcard.js';
import type { Runtime } from '../runtime/runtime.js';
import { mapLimited } from '../util/async.js';

export interface ListedKey extends KeyInfo {
  /** The people whom it belongs to. */
  owners?: string[] | undefined;
  /** It has expired, or its owner is disabled or has lost the right. */
  isStopped?: true | undefined;
  /** Those of its mailboxes and senders that it cannot use, though it works. */
  lost?: string[] | undefined;
}

const unlessEmpty = (names: string[]): string[] | undefined => (names.length > 0 ? names : undefined);

/** A wildcard may still cover an address that the key has lost by name. */
async function stillUses({ mailboxes }: Runtime, rights: Rights, pattern: string): Promise<boolean> {
  const name = addressPattern(pattern);
  const { disabled } = (await mailboxes.accounts.stateOf(name, true)).account ?? {};
  return addressPatterns(rights.senders ?? [])(name) || reachesMailbox(rights, { name, disabled });
}

export async function listKeys(runtime: Runtime): Promise<ListedKey[]> {
  return mapLimited(await keysOf(runtime).list(), 25, async ({ owner, ...key }) => {
    const owners = unlessEmpty(holdersOf({ ...key, owner }));
    const rights = await rightsOf(runtime, { kind: 'key', ...key }, { cached: true });
    if (!rights) return { ...key, owners, isStopped: true };
    const kept = new Set([...(rights.mailboxes ?? []), ...(rights.senders ?? [])]);
    const lost: string[] = [];
    for (const pattern of new Set([...(key.mailboxes ?? []), ...(key.senders ?? [])]))
      if (!kept.has(pattern) && !(await stillUses(runtime, rights, pattern))) lost.push(pattern);
    return { ...key, owners, lost: unlessEmpty(lost) };
  });
}
