// Signing in by the authorization code flow (OpenID Connect Core 1.0 §3.1), with PKCE (RFC 7636). The page keeps the
// state, the nonce and the verifier, so that nothing is stored for someone who has yet to sign in.

import * as oidc from 'openid-client';
import type { Groups } from '../../access/credentials.js';
import type { Claims } from '../../access/identify.js';
import type { OidcSettings } from '../../config/api.js';
import type { Runtime } from '../../runtime/runtime.js';
import { describe } from '../../util/errors.js';
import { Problem } from '../problem.js';
import { type ClaimSet, claimAt, groupsOf, isGoogle, verifiedAddressOf } from './claims.js';
import { askProvider, discover } from './discovery.js';

export interface CodeGrant {
  code: string;
  verifier: string;
  redirectUri: string;
  nonce: string;
  /** RFC 9207 §2 */
  iss?: string | undefined;
}

/** RFC 6749 §2.3.1. The library's own also escapes "-", "_" and ".", which some providers do not undo. */
const basicAuth =
  (secret: string): oidc.ClientAuth =>
  (_server, { client_id }, _body, headers) =>
    headers.set('authorization', `Basic ${btoa([client_id, secret].map(encodeURIComponent).join(':'))}`);

/** Made for each use, so that it has the provider's present keys and our present secret. */
async function clientFor(runtime: Runtime, settings: OidcSettings, auth = oidc.None()): Promise<oidc.Configuration> {
  const { issuer, clientId = '' } = settings;
  const skew = { [oidc.clockSkew]: Math.round((runtime.now() - Date.now()) / 1000) };
  const client = new oidc.Configuration({ ...(await discover(runtime, settings)), issuer }, clientId, skew, auth);
  // The configuration allows plain HTTP only on loopback.
  if (issuer.startsWith('http:')) oidc.allowInsecureRequests(client);
  oidc.enableNonRepudiationChecks(client);
  return client;
}

/** The page adds its own parameters to this. */
export async function authorizationUrl(runtime: Runtime, settings: OidcSettings): Promise<string | undefined> {
  if (!(await discover(runtime, settings)).authorization_endpoint) return undefined;
  // Signing out here leaves the provider signed in. Google knows no `login`.
  const { scope, prompt = isGoogle(settings.issuer) ? 'select_account' : 'login' } = settings;
  const parameters = { scope, code_challenge_method: 'S256', ...(prompt !== 'never' && { prompt }) };
  return oidc.buildAuthorizationUrl(await clientFor(runtime, settings), parameters).href;
}

/** The library wraps what it meets, and the innermost message names the cause. */
function toProblem(error: unknown): Problem {
  if (error instanceof Problem) return error;
  if (error instanceof Error && error.cause instanceof Error) return toProblem(error.cause);
  const cause = error instanceof oidc.ResponseBodyError ? error.error : describe(error);
  return new Problem(401, `The provider did not confirm the sign-in (${cause.slice(0, 200)})`);
}

async function redeemCode(client: oidc.Configuration, settings: OidcSettings, grant: CodeGrant): Promise<ClaimSet[]> {
  const callback = new URL(grant.redirectUri);
  callback.search = String(new URLSearchParams({ code: grant.code, ...(grant.iss && { iss: grant.iss }) }));
  const checks = { pkceCodeVerifier: grant.verifier, expectedNonce: grant.nonce };
  const tokens = await oidc.authorizationCodeGrant(client, callback, checks);
  const claims = tokens.claims();
  if (!claims?.sub) throw new Error('it sent no ID token');
  // §3.1.3.7. The library asks this only of a token with several audiences.
  if (claims.azp !== undefined && claims.azp !== settings.clientId)
    throw new Error('the ID token is for another client');
  // §5.4: a provider may give these claims only at its UserInfo endpoint.
  const isWhole = claims.email !== undefined && claimAt(claims, settings.claim) !== undefined;
  if (isWhole || !client.serverMetadata().userinfo_endpoint) return [claims];
  const more = await oidc.fetchUserInfo(client, tokens.access_token, claims.sub).catch((error: unknown) => {
    // An outage must not pass for the loss of a person's groups. A refusal only means that it has no more to say.
    if (toProblem(error).status !== 401) throw error;
  });
  return more ? [claims, more] : [claims];
}

export async function signInWithCode(
  runtime: Runtime,
  settings: OidcSettings,
  grant: CodeGrant,
): Promise<{ claims: Claims; groups: Groups }> {
  const auth = settings.clientSecret && basicAuth(await runtime.secrets.text(settings.clientSecret));
  const client = await clientFor(runtime, settings, auth);
  client[oidc.customFetch] = (url, { method, headers, body }) => {
    // The library normalizes the URI, and a provider compares it letter by letter (RFC 6749 §4.1.3).
    if (body instanceof URLSearchParams) body.set('redirect_uri', grant.redirectUri);
    return askProvider(runtime, settings, url, { method, headers, body: body ? String(body) : undefined });
  };
  const [idToken = {}, userInfo = {}] = await redeemCode(client, settings, grant).catch((error: unknown) => {
    throw toProblem(error);
  });
  // An address and the word that it is verified must come from the same place.
  const address = verifiedAddressOf(settings, idToken.email === undefined ? userInfo : idToken);
  return {
    claims: { issuer: settings.issuer, subject: String(idToken.sub), address },
    groups: groupsOf(settings, claimAt(idToken, settings.claim) === undefined ? userInfo : idToken),
  };
}
