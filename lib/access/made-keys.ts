// Keys that a caller of the API makes. Each stores its owner, and ends with them.

import type { Runtime } from '../runtime/runtime.js';
import { ForbiddenError } from '../util/errors.js';
import type { KeyOwner } from './credentials.js';
import { isMailPassword } from './key-holder.js';
import { type KeyInfo, keysOf, type NewKey } from './keys.js';
import { mayGrant, type Rights, rightsOf } from './rights.js';

type MadeKey = KeyInfo & { key: string };

/** An operator ends a session first and its keys second, and this writes first and looks second: neither misses the other. */
export async function createKeyAs(
  runtime: Runtime,
  caller: Rights,
  wanted: NewKey,
  owner?: KeyOwner,
): Promise<MadeKey> {
  const made = await keysOf(runtime).create(wanted, owner);
  if (caller.credential.kind === 'key') keysOf(runtime).forget(caller.credential.name);
  if (await rightsOf(runtime, caller.credential)) return made;
  await keysOf(runtime).revoke(made.name);
  throw new ForbiddenError('Your access has ended');
}

/** A key that a person's key makes is that person's too. One that a bearer token makes ends with the token. */
export function createOperatorsKey(runtime: Runtime, caller: Rights, wanted: NewKey): Promise<MadeKey> {
  const { keyOwner, rate, expiresAt } = caller;
  if (!mayGrant(caller, wanted.scopes) || (rate ?? expiresAt))
    throw new ForbiddenError('A key cannot make one that would be free of its own limits');
  if (isMailPassword(wanted)) throw new ForbiddenError("That name is kept for a person's mail password");
  if (keyOwner?.kind !== 'token' || Date.parse(wanted.expiresAt ?? '') <= keyOwner.expiresAt)
    return createKeyAs(runtime, caller, wanted, keyOwner);
  return createKeyAs(runtime, caller, { ...wanted, expiresAt: new Date(keyOwner.expiresAt).toISOString() }, keyOwner);
}
