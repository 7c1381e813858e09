// The passwords that a person makes for mail programs. They are keys that belong to the account.

import type { Account } from '../mailbox/accounts.js';
import type { Runtime } from '../runtime/runtime.js';
import { ConflictError } from '../util/errors.js';
import { isMailPassword, passwordPrefix } from './key-holder.js';
import { type KeyInfo, keysOf } from './keys.js';
import { createKeyAs } from './made-keys.js';
import { type Rights, rightsOf } from './rights.js';

const MAX_PASSWORDS = 20;
const tooMany = (): ConflictError => new ConflictError(`A mailbox has up to ${MAX_PASSWORDS} passwords`);

/** By the names that their owner gave them. Any that a predecessor left behind are not among them. */
export async function listPasswords(runtime: Runtime, { name: mailbox }: Account): Promise<KeyInfo[]> {
  const prefix = passwordPrefix(mailbox);
  const passwords: KeyInfo[] = [];
  for (const key of await keysOf(runtime).list(prefix)) {
    if (isMailPassword(key) && (await rightsOf(runtime, { kind: 'key', ...key })))
      passwords.push({ ...key, name: key.name.slice(prefix.length) });
  }
  return passwords;
}

export async function createPassword(
  runtime: Runtime,
  caller: Rights,
  account: Account,
  device: string,
): Promise<string> {
  const passwords = await listPasswords(runtime, account);
  if (passwords.length >= MAX_PASSWORDS) throw tooMany();
  if (passwords.some(({ name }) => name === device))
    throw new ConflictError(`There is already a password named "${device}"`);
  const name = passwordPrefix(account.name) + device;
  // An earlier release may have left a predecessor's dead password under this name.
  if ((await keysOf(runtime).list(name)).some((key) => key.name === name)) await keysOf(runtime).revoke(name);
  const wanted = {
    name,
    scopes: ['imap' as const, 'pop3' as const, 'smtp' as const],
    mailboxes: [account.name],
    senders: [account.name],
  };
  const owner = { kind: 'account' as const, account: { name: account.name, id: account.id } };
  const { key } = await createKeyAs(runtime, caller, wanted, owner);
  // Another request may have taken the last place meanwhile.
  if ((await listPasswords(runtime, account)).length <= MAX_PASSWORDS) return key;
  await keysOf(runtime).revoke(name);
  throw tooMany();
}

export const revokePassword = (runtime: Runtime, { name }: Account, device: string): Promise<void> =>
  keysOf(runtime).revoke(passwordPrefix(name) + device);
