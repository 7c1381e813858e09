// Holds a login to what it was granted: its lifetime, senders and rate.

import { isSubaddress } from '../access/keys.js';
import type { Grant } from '../config/users.js';
import { canonicalAddress } from '../mail/address.js';
import { withoutTag } from '../mail/address-template.js';
import { addressPatterns } from '../mail/wildcard.js';
import type { Account } from '../mailbox/accounts.js';
import type { Runtime } from '../runtime/runtime.js';
import { memoize } from '../util/memoize.js';
import type { Client } from './client.js';
import { applyUserPolicies } from './policies.js';
import { Refusal } from './refusal.js';

const sendersOf = memoize(({ senders = ['*'] }: Grant) => addressPatterns(senders));

/** A login lasts only as long as its key or user does, and has the rights that they have now. */
export async function renewLogin({ config }: Runtime, client: Client, cached = false): Promise<void> {
  const { user, renew } = client.identity ?? {};
  if (user === undefined || !renew) return;
  const identity = await renew(cached);
  client.identity = identity && { ...identity, renew };
  if (!identity)
    throw new Refusal(530, '5.7.0 This login is no longer valid; authenticate again', `the login of ${user} has ended`);
  applyUserPolicies(config, client, identity);
}

/** A login has used an address that is not among its senders. */
export class SenderRefusal extends Refusal {
  constructor(cause: string) {
    super(550, '5.7.1 This login may not use that sender address', cause);
  }
}

export function checkSender({ identity }: Client, address: string): void {
  if (!identity?.grant?.senders || sendersOf(identity.grant)(canonicalAddress(address))) return;
  throw new SenderRefusal(`${identity.user} used <${address}>`);
}

async function accountAt(runtime: Runtime, address: string): Promise<Account | undefined> {
  const name = canonicalAddress(address);
  const holder = (await isSubaddress(runtime, name)) ? withoutTag(name) : name;
  return (await runtime.mailboxes.accounts.stateOf(holder, true)).account;
}

/**
 * A key's rate counts that key's mail. An account's counts all that its sessions, passwords and keys send, and what a
 * login that is limited to some senders sends as its address.
 */
export async function chargeRate(runtime: Runtime, { identity, log }: Client, from: string): Promise<void> {
  if (!identity) return;
  const { user, grant } = identity;
  const sender = grant?.senders && (await accountAt(runtime, from));
  const { quotas } = runtime;
  const accounts = sender && sender.id !== identity.account?.id ? [identity.account, sender] : [identity.account];
  const limits = [
    { owner: `rate#${user}`, rate: grant?.rate },
    ...accounts.map((account) => ({ owner: `rate#account#${account?.id}`, rate: account?.rate })),
  ];
  const refunds: (() => Promise<void>)[] = [];
  for (const { owner, rate } of limits) {
    if (!rate) continue;
    const allowance = await quotas.take(owner, rate, 1);
    if (allowance.granted > 0) {
      refunds.push(() => quotas.giveBack(owner, rate, 1, allowance));
      continue;
    }
    for (const refund of refunds) await refund();
    log.warn('rate limit reached', { user, until: new Date(allowance.freeAt).toISOString() });
    throw new Refusal(450, '4.7.1 This login is sending too fast; try again later');
  }
}
