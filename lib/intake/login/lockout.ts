import { looksLikeKey } from '../../access/keys.js';
import type { Key } from '../../backend/backend.js';
import { neighbourhood } from '../../config/networks.js';
import type { Credentials } from '../../ledger/credentials.js';
import { canonicalAddress } from '../../mail/address.js';
import type { Runtime } from '../../runtime/runtime.js';
import { sha256 } from '../../util/hash.js';

/** How many times more failures lock an address out as every user. */
const ANY_USER = 10;

/** Both are tied to the client's address, so an unauthenticated client's failures lock out only the stranger. */
function countersOf({ config }: Runtime, address: string, user: string): { key: Key; most: number }[] {
  const partition = `lockout#${neighbourhood(address)}`;
  return [
    { key: { partition, sort: sha256(canonicalAddress(user)) }, most: config.limits.loginFailures },
    { key: { partition, sort: '*' }, most: config.limits.loginFailures * ANY_USER },
  ];
}

export async function isLockedOut(runtime: Runtime, address: string, user: string): Promise<boolean> {
  const full = countersOf(runtime, address, user).map(
    async ({ key, most }) => Number((await runtime.backend.table.get(key))?.data) >= most,
  );
  return (await Promise.all(full)).includes(true);
}

export async function countFailure(runtime: Runtime, address: string, { user, password }: Credentials): Promise<void> {
  const expiresAt = runtime.now() + runtime.config.limits.lockoutTime;
  // Phones that keep trying a revoked key are guessing nothing, and must not lock out the office that they are in.
  const counters = countersOf(runtime, address, user).slice(0, looksLikeKey(password) ? 1 : undefined);
  for (const { key, most } of counters) {
    if ((await runtime.backend.table.add(key, 1, { expiresAt })) !== most) continue;
    runtime.log.child('ingress').warn('locked out', { client: address, until: new Date(expiresAt).toISOString() });
  }
}
