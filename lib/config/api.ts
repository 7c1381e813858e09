import * as z from 'zod';
import { isLoopback } from './networks.js';
import { list, text, url } from './values.js';

const oidc = z
  .strictObject({
    issuer: url.describe('The `iss` of its tokens. Its keys are found by OpenID discovery.'),
    audience: text.describe('What `aud` must hold.'),
    claim: text
      .default('scope')
      .describe('The claim that lists what a token may do, such as `scp`, `roles` or `groups`.'),
    read: list(text).prefault('api:read').describe('Values of that claim which grant `api:read`.'),
    write: list(text).prefault('api:write').describe('Values of that claim which grant `api:write`.'),
  })
  .refine(
    ({ issuer }) => !URL.canParse(issuer) || issuer.startsWith('https:') || isLoopback(new URL(issuer).hostname),
    { path: ['issuer'], error: 'must be https://, or anyone in the path could forge its keys' },
  );
export type OidcSettings = z.output<typeof oidc>;

export const apiSchema = z.strictObject({ oidc: oidc.optional().describe('Also takes tokens from this issuer.') });
