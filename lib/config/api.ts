import * as z from 'zod';
import { isLoopback } from './networks.js';
import { choice, domain, duration, flag, list, secret, text, url } from './values.js';

const oidc = z
  .strictObject({
    issuer: url.describe('The `iss` of its tokens. Its keys are found by OpenID discovery.'),
    audience: text.optional().describe('What `aud` must hold in a bearer token. Without it, none is taken.'),
    clientId: text
      .optional()
      .describe(
        "Lets people sign in to the console: its id at the provider, where its redirect URI is the console's URL.",
      ),
    clientSecret: secret.optional().describe('If the provider demands one besides PKCE.'),
    scope: text.default('openid email profile').describe('What signing in asks for.'),
    prompt: choice('login', 'select_account', 'never')
      .optional()
      .describe(
        'What the provider asks of someone who is still signed in there. By default `login`; at Google, `select_account`.',
      ),
    sessionTime: duration
      .prefault('12h')
      .describe('How long a sign-in lasts, and so how long a change at the provider can take to apply.'),
    domains: list(domain)
      .optional()
      .describe('A verified address in these gets a mailbox. Any other opens one only if that exists.'),
    claim: text
      .default('scope')
      .describe('The claim that lists what a token may do, such as `scp`, `groups` or `realm_access.roles`.'),
    read: list(text).prefault('api:read').describe('Values of that claim which grant `api:read`.'),
    write: list(text).prefault('api:write').describe('Values of that claim which grant `api:write`.'),
  })
  .refine(
    ({ issuer }) => !URL.canParse(issuer) || issuer.startsWith('https:') || isLoopback(new URL(issuer).hostname),
    { path: ['issuer'], error: 'must be https://, or anyone in the path could forge its keys' },
  )
  .refine(({ audience, clientId }) => audience ?? clientId, {
    path: ['audience'],
    error: 'is required, unless clientId is set',
  })
  .refine(({ clientSecret, clientId }) => !clientSecret || clientId, {
    path: ['clientSecret'],
    error: 'is unused without clientId',
  })
  .refine(({ prompt, clientId }) => !prompt || clientId, { path: ['prompt'], error: 'is unused without clientId' });
export type OidcSettings = z.output<typeof oidc>;

const push = z.strictObject({
  allowPrivate: flag.default(false).describe('Lets a subscription name plain http, or a private or loopback address.'),
});

export const apiSchema = z.strictObject({
  oidc: oidc.optional().describe('Also takes tokens from this issuer, and lets people sign in there.'),
  push: push.prefault({}).describe('Web Push, which tells browsers of new mail.'),
});
