// From a request's key or token to the caller's rights, and whether those cover the operation.

import { looksLikeKey } from '../access/keys.js';
import { isOperator, type Rights, rightsOf, rightsOfKey } from '../access/rights.js';
import { SESSION_PREFIX } from '../access/sessions.js';
import { canonicalAddress } from '../mail/address.js';
import type { Runtime } from '../runtime/runtime.js';
import { isSameSecret, sha256 } from '../util/hash.js';
import type { Host } from './operation.js';
import { asOwnerIfNeeded, objectionTo, type Route, ruleFor } from './permissions.js';
import { Problem } from './problem.js';

export function orUnauthorized(caller: Rights | undefined, detail: string): Rights {
  if (!caller) throw new Problem(401, detail);
  return caller;
}

/** The key travels only in a header that a page must add itself, so no other site can make a browser send it. */
export async function findCaller({ runtime, startKey }: Host, authorization = ''): Promise<Rights> {
  const token = /^(?:Bearer|ApiKey) +(\S+)$/i.exec(authorization)?.[1];
  if (!token) throw new Problem(401, 'Give a key, as "Authorization: Bearer KEY". `postern keys create` makes one.');
  const digest = sha256(token);
  if (startKey && isSameSecret(token, startKey))
    return orUnauthorized(
      await rightsOf(runtime, { kind: 'start link', digest }),
      'A newer start link has replaced this',
    );
  if (token.startsWith(SESSION_PREFIX))
    return orUnauthorized(await rightsOf(runtime, { kind: 'session', digest }), 'The session has ended; sign in again');
  const oidc = looksLikeKey(token) ? undefined : runtime.config.api.oidc;
  const caller = oidc
    ? await (await import('./oidc/bearer.js')).rightsOfToken(runtime, oidc, token)
    : await rightsOfKey(runtime, token);
  return orUnauthorized(caller, "The key is wrong, revoked or expired, or its owner's access has ended");
}

/** Gives the rights that the operation is to run with. `written` is the `{name}` in its path. */
export async function authorize(runtime: Runtime, found: Rights, route: Route, written = ''): Promise<Rights> {
  const name = canonicalAddress(written);
  const caller = asOwnerIfNeeded(found, route, name);
  // The rights already say whether the caller's own account is disabled. A wildcard may cover others that are.
  const isOthers = ruleFor(route).inMailbox && !isOperator(caller) && caller.account?.name !== name;
  const account = isOthers ? await runtime.mailboxes.accounts.find(name) : undefined;
  const objection = objectionTo(caller, route, account ?? { name });
  if (objection) throw new Problem(403, objection);
  return caller;
}
