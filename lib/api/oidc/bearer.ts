// Access tokens from the OIDC provider, given to the API as bearer tokens.

import {
  createRemoteJWKSet,
  customFetch,
  decodeJwt,
  errors,
  type JWTPayload,
  type JWTVerifyGetKey,
  jwtVerify,
} from 'jose';
import { identifyPerson } from '../../access/identify.js';
import { isTokenEnded, recordPerson } from '../../access/people.js';
import { type Rights, rightsOf, scopesOf } from '../../access/rights.js';
import type { OidcSettings } from '../../config/api.js';
import type { Runtime } from '../../runtime/runtime.js';
import { memoize } from '../../util/memoize.js';
import { Problem } from '../problem.js';
import { groupsOf, verifiedAddressOf } from './claims.js';
import { askProvider, discover, unreachable } from './discovery.js';

const CLOCK_TOLERANCE_S = 30;

const keySetOf = memoize((_settings: OidcSettings): { keys?: JWTVerifyGetKey } => ({}));

async function signingKeys(runtime: Runtime, settings: OidcSettings): Promise<JWTVerifyGetKey> {
  const { jwks_uri } = await discover(runtime, settings);
  const known = keySetOf(settings);
  known.keys ??= createRemoteJWKSet(new URL(jwks_uri), { [customFetch]: (url) => askProvider(runtime, settings, url) });
  return known.keys;
}

/** Keycloak and Cognito say what a token is. Elsewhere, only an ID token has a nonce or the hash of an access token. */
function isIdToken({ typ, token_use, nonce, at_hash }: JWTPayload): boolean {
  if (typ === 'Bearer' || token_use === 'access') return false;
  return typ === 'ID' || token_use === 'id' || nonce !== undefined || at_hash !== undefined;
}

function isMeantForApi({ audience, clientId }: OidcSettings, claims: JWTPayload): boolean {
  // Cognito's access tokens have no audience, and name their app client instead.
  const audiences = [claims.aud ?? (claims.token_use === 'access' ? claims.client_id : [])].flat();
  // The ID token of a sign-in is only proof of that sign-in (RFC 8725 §3.12).
  return audiences.includes(audience) && !(audiences.includes(clientId) && isIdToken(claims));
}

/** Gives nothing for a token that is not good. */
async function verify(runtime: Runtime, settings: OidcSettings, token: string): Promise<JWTPayload | undefined> {
  const { issuer } = settings;
  try {
    const claims = decodeJwt(token);
    // What is not even meant for us costs the issuer no request.
    if (claims.iss !== issuer || !isMeantForApi(settings, claims)) return undefined;
    const options = {
      issuer,
      requiredClaims: ['exp', 'sub'],
      currentDate: new Date(runtime.now()),
      clockTolerance: CLOCK_TOLERANCE_S,
    };
    return (await jwtVerify(token, await signingKeys(runtime, settings), options)).payload;
  } catch (error) {
    if (error instanceof errors.JOSEError && !/^ERR_(JOSE_GENERIC|JWKS_(TIMEOUT|INVALID))$/.test(error.code))
      return undefined;
    throw error instanceof Problem ? error : unreachable(runtime, settings, error);
  }
}

export async function rightsOfToken(
  runtime: Runtime,
  settings: OidcSettings,
  token: string,
): Promise<Rights | undefined> {
  const claims = settings.audience ? await verify(runtime, settings, token) : undefined;
  if (!claims?.sub) return undefined;
  const issuedAt = (claims.iat ?? 0) * 1000;
  const { person, record } = await identifyPerson(runtime, {
    issuer: settings.issuer,
    subject: String(claims.sub),
    address: verifiedAddressOf(settings, claims),
    issuedAt,
  });
  const groups = groupsOf(settings, claims);
  // A later token may have no address, and must still be known as this person's. A stranger leaves no record.
  const isNews = person.account?.id !== record?.person.account?.id || !record?.names.includes(person.name);
  const matters = record ?? person.account ?? scopesOf(settings, groups)[0];
  if (isNews && matters && !(await isTokenEnded(runtime, issuedAt, record, [person.name])))
    await recordPerson(runtime, person);
  return rightsOf(runtime, { kind: 'token', person, groups, issuedAt, expiresAt: (claims.exp ?? 0) * 1000 });
}
