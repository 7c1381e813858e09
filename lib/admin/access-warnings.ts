// Tells an operator about the keys, users and forwards that name an address, once its access has been ended.

import { findAlias, listAliases } from '../access/aliases.js';
import { canonicalAddress } from '../mail/address.js';
import { withoutTag } from '../mail/address-template.js';
import { addressPattern } from '../mail/wildcard.js';
import type { Runtime } from '../runtime/runtime.js';
import { mapLimited } from '../util/async.js';
import { type Access, listAccess } from './access.js';
import { listKeys } from './keys.js';

/** An application may depend on one. */
const ownKeyLines = (held: Access[], fate: string): string[] =>
  held
    .filter(({ kind }) => kind === 'key')
    .map(({ name }) => `The key "${name}" belongs to this account, and ${fate}.`);

/** For the keys that name the address, with or without a tag, and do not belong to the account. */
async function sharedKeyLines(runtime: Runtime, name: string): Promise<string[]> {
  const isOwn = async (address: string): Promise<boolean> =>
    address === name || (withoutTag(address) === name && !(await runtime.mailboxes.accounts.find(address)));
  const lines: string[] = [];
  for (const { name: key, mailboxes = [], senders = [], owners, isStopped, lost } of await listKeys(runtime)) {
    const named: string[] = [];
    for (const pattern of [...mailboxes, ...senders]) if (await isOwn(addressPattern(pattern))) named.push(pattern);
    if (named.length === 0 || owners?.includes(name)) continue;
    const kept = named.find((pattern) => !lost?.includes(pattern));
    const fate = kept ? `can still use ${kept}` : 'has lost this address, and still works for its others';
    lines.push(
      isStopped
        ? `The key "${key}" names this address, and has stopped. An application that uses it cannot send.`
        : `The key "${key}" ${fate}. Revoke it if it was theirs.`,
    );
  }
  return lines;
}

/** An alias at `ann+shop@` forwards some of Ann's mail too. */
async function forwardLines(runtime: Runtime, name: string): Promise<string[]> {
  const isOwn = (address: string): boolean => address === name || withoutTag(address) === name;
  const lines: string[] = [];
  for await (const { address, targets } of listAliases(runtime))
    for (const target of isOwn(address) ? targets.filter((each) => !isOwn(canonicalAddress(each))) : [])
      lines.push(`An alias sends its mail to ${target}. To stop that: postern aliases remove ${address} ${target}`);
  return lines;
}

/** Says what has become of the keys among `own`, and what may still be in a leaver's hands. */
export async function accessWarnings(
  runtime: Runtime,
  written: string,
  own: Access[] = [],
  fate = 'is revoked',
): Promise<string[]> {
  const name = canonicalAddress(written);
  const users = Object.keys(runtime.config.users).filter((user) => canonicalAddress(user) === name);
  return [
    ...ownKeyLines(own, fate),
    ...(await forwardLines(runtime, name)),
    ...(await sharedKeyLines(runtime, name)),
    ...users.map((user) => `The configuration's user "${user}" can still send. Remove it there if it was theirs.`),
  ];
}

export const warningsOnDisabling = async (runtime: Runtime, name: string): Promise<string[]> =>
  accessWarnings(runtime, name, await listAccess(runtime, name), 'has stopped');

/** Says what has become of the aliases that a deleted account was in. */
export async function aliasWarnings(runtime: Runtime, aliases: string[]): Promise<string[]> {
  const linesFor = async (alias: string): Promise<string[]> => {
    if (await findAlias(runtime, alias)) return [`It has left the alias ${alias}.`];
    const keys = alias.startsWith('*@') ? [] : await sharedKeyLines(runtime, alias);
    return [`The alias ${alias} had no other target, and is gone too.`, ...keys];
  };
  return (await mapLimited(aliases, 25, linesFor)).flat();
}
