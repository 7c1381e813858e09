// Which person a key belongs to.

import { addressPattern } from '../mail/wildcard.js';
import { sha256 } from '../util/hash.js';
import { exactNames, type KeyInfo, type NewKey, type OwnedKey } from './keys.js';

/** A person's passwords for mail programs are keys whose names begin with this. */
export const passwordPrefix = (mailbox: string): string => `own-${sha256(mailbox).slice(0, 16)}-`;

function soleName(patterns: string[] | undefined): string | undefined {
  return new Set(patterns?.map(addressPattern)).size === 1 ? exactNames(patterns)[0] : undefined;
}

/** The account that a key was issued for: its only mailbox, or the one among its mailboxes that is its only sender. */
export function homeMailboxOf({ mailboxes, senders }: KeyInfo): string | undefined {
  return soleName(mailboxes) ?? exactNames(mailboxes).find((name) => name === soleName(senders));
}

export function isMailPassword(key: NewKey): boolean {
  const mailbox = soleName(key.mailboxes);
  return mailbox !== undefined && key.name.startsWith(passwordPrefix(mailbox));
}

/** The people with whose access a key ends: the one that it was issued for, and the one who made it. */
export function holdersOf({ owner, ...key }: OwnedKey): string[] {
  const maker = owner && (owner.kind === 'account' ? owner.account.name : owner.person.name);
  return [...new Set([homeMailboxOf(key), maker].filter((name) => name !== undefined))];
}
