// A client's identity from the rights of its key, session or token.

import { type Rights, reachesMailbox, rightsOf } from '../../access/rights.js';
import { requiresMailbox } from '../../config/local-domains.js';
import { canonicalAddress } from '../../mail/address.js';
import type { Runtime } from '../../runtime/runtime.js';
import type { Identity } from '../client.js';

export function identityOf({ name, formerNames, holders, senders, mailboxes, rate, account }: Rights): Identity {
  return { user: name, formerNames, holders, grant: { senders: senders ?? (mailboxes && []), rate }, account };
}

type Judge = (rights: Rights, cached: boolean) => Promise<Identity | undefined> | Identity | undefined;

/** `judge` is asked again, with the rights of that time, whenever the identity is renewed. */
async function renewableIdentity(runtime: Runtime, rights: Rights, judge: Judge): Promise<Identity | undefined> {
  const renew = async (cached = false): Promise<Identity | undefined> => {
    const present = await rightsOf(runtime, rights.credential, { cached });
    return present && judge(present, cached);
  };
  const identity = await judge(rights, false);
  return identity && { ...identity, renew };
}

export const smtpIdentity = (runtime: Runtime, rights: Rights): Promise<Identity | undefined> =>
  renewableIdentity(runtime, rights, (present) => (present.scopes.includes('smtp') ? identityOf(present) : undefined));

/** The user name is the mailbox. The login ends with that account, even where the key would open its successor. */
export async function readerIdentity(
  runtime: Runtime,
  rights: Rights,
  scope: 'imap' | 'pop3',
  user: string,
): Promise<Identity | undefined> {
  if (!/^[^\p{Cc}]{1,254}$/u.test(user)) return undefined;
  const name = canonicalAddress(user);
  let opened: number | undefined;
  return renewableIdentity(runtime, rights, async (present, cached) => {
    if (!present.scopes.includes(scope) || !reachesMailbox(present, { name })) return undefined;
    // The rights of a key for this very mailbox have just read it.
    const isRead = present.account?.name === name;
    const { account, generation } = await runtime.mailboxes.accounts.stateOf(name, cached || isRead);
    opened ??= generation;
    // A mail catcher's client may wait in a mailbox that its first message is yet to make.
    const isOpen = account ? !account.disabled : !requiresMailbox(runtime.config, name);
    return isOpen && generation === opened ? identityOf(present) : undefined;
  });
}
