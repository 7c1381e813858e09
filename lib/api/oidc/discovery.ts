// What the OIDC provider says of itself (OpenID Connect Discovery 1.0 §4), and the way to reach it.

import * as z from 'zod';
import type { OidcSettings } from '../../config/api.js';
import type { Runtime } from '../../runtime/runtime.js';
import { exchange, MAX_ANSWER_BYTES } from '../../transports/http/exchange.js';
import { describe } from '../../util/errors.js';
import { memoize } from '../../util/memoize.js';
import { Problem } from '../problem.js';

const ANSWER_MS = 10_000;

const endpoint = z.url({ protocol: /^https?$/ });
const metadataSchema = z.object({
  jwks_uri: endpoint,
  authorization_endpoint: endpoint.optional(),
  token_endpoint: endpoint.optional(),
  userinfo_endpoint: endpoint.optional(),
  id_token_signing_alg_values_supported: z.array(z.string()).optional(),
});
export type Metadata = z.infer<typeof metadataSchema>;

export function unreachable({ log }: Runtime, { issuer }: OidcSettings, error: unknown): Problem {
  log.child('admin').error('issuer failed', { issuer, reason: describe(error) });
  return new Problem(503, 'The OIDC provider cannot be reached');
}

interface FetchOptions {
  method?: string;
  headers?: Record<string, string>;
  body?: string | undefined;
}

/** As `fetch`, through the gateway's own DNS and proxy. Throws a Problem if the provider is down. */
export async function askProvider(
  runtime: Runtime,
  settings: OidcSettings,
  url: string,
  { method = 'GET', headers = { accept: 'application/json' }, body }: FetchOptions = {},
): Promise<Response> {
  try {
    const request = { url: new URL(url), method, headers, body: body === undefined ? body : Buffer.from(body) };
    const options = { env: runtime.env, lookup: runtime.lookup, signal: AbortSignal.timeout(ANSWER_MS) };
    const { status, text, isCut } = await exchange(request, options);
    if (status >= 500 || status === 429) throw new Error(`${request.url.host} answered HTTP ${status}`);
    if (isCut) throw new Error(`${request.url.host} answered with more than ${MAX_ANSWER_BYTES / 1024} KB`);
    return new Response(text || null, { status, headers: { 'content-type': 'application/json' } });
  } catch (error) {
    throw unreachable(runtime, settings, error);
  }
}

const knownOf = memoize((_settings: OidcSettings): { metadata?: Metadata } => ({}));

/** A failure is not remembered. */
export async function discover(runtime: Runtime, settings: OidcSettings): Promise<Metadata> {
  const known = knownOf(settings);
  if (known.metadata) return known.metadata;
  const url = `${settings.issuer.replace(/\/$/, '')}/.well-known/openid-configuration`;
  const response = await askProvider(runtime, settings, url);
  known.metadata = metadataSchema.safeParse(await response.json().catch(() => undefined)).data;
  if (known.metadata) return known.metadata;
  throw unreachable(runtime, settings, `${url} gave HTTP ${response.status}, and no OpenID configuration`);
}
