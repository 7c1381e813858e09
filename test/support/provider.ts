import { createHash, randomUUID } from 'node:crypto';
import { exportJWK, generateKeyPair, SignJWT } from 'jose';
import { apiAs } from './api.js';
import { webhook } from './basics.js';

const signer = generateKeyPair('RS256');
const REDIRECT_URI = 'https://mail.example.com/';

/** An OIDC provider that says of people whatever a test tells it to. `metadata` adds to what it says of itself. */
export async function oidcProvider(metadata = {}) {
  const { privateKey, publicKey } = await signer;
  const grants = new Map();
  const server = await webhook(async ({ url, headers, body }) => {
    const form = new URLSearchParams(String(body));
    const grant = grants.get(form.get('code') ?? headers.authorization?.replace('Bearer ', ''));
    if (url === '/keys') return { body: { keys: [await exportJWK(publicKey)] } };
    if (url === '/userinfo') return grant.userInfo;
    if (url !== '/token') {
      const at = (path) => server.url + path;
      const endpoints = {
        authorization_endpoint: at('/auth'),
        token_endpoint: at('/token'),
        userinfo_endpoint: at('/userinfo'),
      };
      return { body: { issuer: server.url, jwks_uri: at('/keys'), ...endpoints, ...metadata } };
    }
    const challenge = createHash('sha256').update(form.get('code_verifier')).digest('hex');
    if (grant?.challenge !== challenge || form.get('redirect_uri') !== grant.redirectUri)
      return { status: 400, body: { error: 'invalid_grant' } };
    return { body: { token_type: 'Bearer', access_token: form.get('code'), id_token: grant.idToken } };
  });

  const sign = (gateway, claims, key = privateKey) => {
    const iat = Math.floor(gateway.runtime.now() / 1000);
    return new SignJWT({ iss: server.url, iat, exp: iat + 3600, ...claims })
      .setProtectedHeader({ alg: 'RS256' })
      .sign(key);
  };
  return {
    url: server.url,
    requests: server.requests,
    /** Gives the API as the holder of an access token. */
    bearer: async (gateway, claims) =>
      apiAs(gateway, `Bearer ${await sign(gateway, { aud: 'postern-api', ...claims })}`),
    /** Gives the API as the person, with the `status` and `detail` of the sign-in itself. */
    async signIn(gateway, claims, { userInfo = { status: 401 }, key, redirectUri = REDIRECT_URI, ...more } = {}) {
      const [code, verifier, nonce] = [randomUUID(), randomUUID().repeat(2), randomUUID()];
      const idToken = await sign(gateway, { aud: 'postern', nonce, ...claims }, key);
      grants.set(code, {
        idToken,
        userInfo,
        redirectUri,
        challenge: createHash('sha256').update(verifier).digest('hex'),
      });
      const { status, body } = await apiAs(gateway)('POST', '/sign-in', {
        code,
        verifier,
        nonce,
        redirectUri,
        ...more,
      });
      return Object.assign(apiAs(gateway, `Bearer ${body.token}`), {
        status,
        detail: body.detail,
        token: body.token,
        idToken,
      });
    },
  };
}

/** The claims of someone at example.com. */
export const person = (name, more) => ({
  sub: `sub-${name}`,
  email: `${name}@example.com`,
  email_verified: true,
  ...more,
});
