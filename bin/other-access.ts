// Tells an operator about the keys, users and forwards that name an address, once its access has been ended.

import { findAlias } from '../lib/access/aliases.js';
import { type Access, keysThatAlsoName } from '../lib/admin/access.js';
import { canonicalAddress } from '../lib/mail/address.js';
import type { Runtime } from '../lib/runtime/runtime.js';

/** An application may depend on one. */
export const ownKeyLines = (held: Access[], fate: string): string[] =>
  held
    .filter(({ kind }) => kind === 'key')
    .map(({ name }) => `The key "${name}" belongs to this account, and ${fate}.`);

/** What may still be in a leaver's hands, and is not the account's to end. */
export async function otherAccessLines(runtime: Runtime, written: string): Promise<string[]> {
  const name = canonicalAddress(written);
  const keys = await keysThatAlsoName(runtime, name);
  const users = Object.keys(runtime.config.users).filter((user) => canonicalAddress(user) === name);
  const forwards = (await findAlias(runtime, name))?.filter((target) => canonicalAddress(target) !== name) ?? [];
  return [
    ...forwards.map(
      (target) => `An alias sends its mail to ${target}. To stop that: postern aliases remove ${name} ${target}`,
    ),
    ...keys.map((key) =>
      key.isStopped
        ? `The key "${key.name}" was limited to this address, and has stopped. An application that uses it cannot send.`
        : `The key "${key.name}" names this address too, and still works. Revoke it if it was theirs.`,
    ),
    ...users.map((user) => `The configuration's user "${user}" can still send. Remove it there if it was theirs.`),
  ];
}
