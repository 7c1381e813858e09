// Reads a person's address and groups from a provider's claims.

import type { Groups } from '../../access/credentials.js';
import type { OidcSettings } from '../../config/api.js';
import { canonicalAddress, canonicalDomainOf, isValidLocalPart, splitAddress } from '../../mail/address.js';
import { isPlainAddress } from '../../mail/originator.js';

export type ClaimSet = Record<string, unknown>;

export const isGoogle = (issuer: string): boolean => new URL(issuer).hostname === 'accounts.google.com';

/** Not every provider gives a boolean: Cognito's UserInfo gives "true". */
const isTrue = (value: unknown): boolean => typeof value !== 'object' && /^(true|1)$/i.test(String(value));

/** In a key's limits `*` is a wildcard, and other letters than ASCII's can turn into ASCII's in lower case. */
function isValidAddress(address: string): boolean {
  const { local } = splitAddress(address);
  return /^[!#-)+-~]{1,64}$/.test(local) && isValidLocalPart(local) && isPlainAddress(address);
}

/** Gives the canonical address, only if it is valid and the provider vouches for it. */
export function verifiedAddressOf({ issuer }: OidcSettings, claims: ClaimSet): string | undefined {
  const { email } = claims;
  if (typeof email !== 'string' || !isValidAddress(email)) return undefined;
  // Entra has no email_verified. Its xms_edov says that the owner of the address's domain has verified it.
  if (!isTrue(claims.email_verified ?? claims.xms_edov)) return undefined;
  // A private Google account stays verified after its holder has left the company. A managed one has `hd`.
  if (isGoogle(issuer) && !claims.hd && canonicalDomainOf(email) !== 'gmail.com') return undefined;
  return canonicalAddress(email);
}

/** A name may itself hold dots, as a URL does. Otherwise they lead into an object, as in `realm_access.roles`. */
export function claimAt(claims: unknown, name: string): unknown {
  if (typeof claims !== 'object' || claims === null) return undefined;
  for (const [key, value] of Object.entries(claims)) {
    const found =
      key === name ? value : name.startsWith(`${key}.`) ? claimAt(value, name.slice(key.length + 1)) : undefined;
    if (found !== undefined) return found;
  }
}

export function groupsOf(settings: OidcSettings, claims: ClaimSet): Groups {
  const { claim } = settings;
  if (claim === 'email') {
    const address = verifiedAddressOf(settings, claims);
    return { claim, values: address ? [address, String(claims.email)] : [] };
  }
  const value = claimAt(claims, claim);
  // RFC 8693 §4.2. Anywhere else, a space is part of a name.
  const all = typeof value === 'string' && /^(scope|scp)$/.test(claim) ? value.split(' ') : [value].flat();
  return { claim, values: all.filter((each) => /^(string|number|boolean)$/.test(typeof each)).map(String) };
}
