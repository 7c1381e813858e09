// Settings that are valid, and almost surely not what their author meant.

import * as z from 'zod';
import { membersOf } from './destinations.js';
import type { KeyPath, Problem } from './explain.js';
import type { Platform } from './listeners.js';
import { flattened } from './match.js';
import { inNetworks, isLoopback, parseNetwork } from './networks.js';
import type { Config } from './schema.js';
import { didYouMeanAny } from './suggest.js';

const TOKENS = ['subject', 'body', 'from', 'to', 'id', 'to.first', 'to.header', 'from.header', 'attachment.name'];
/** Header fields that are within a slip of a token's name. */
const FIELDS = /^(cc|bcc|date|tos?|form|index|in)$|^x-|^headers?[.:]/;

function* stringsIn(value: unknown, path: KeyPath): Generator<[KeyPath, string]> {
  if (typeof value === 'string') yield [path, value];
  else if (typeof value === 'object' && value !== null)
    for (const [key, inner] of Object.entries(value))
      yield* stringsIn(inner, [...path, Array.isArray(value) ? Number(key) : key]);
}

function* templateWarnings(settings: unknown, at: KeyPath): Generator<Problem> {
  for (const [path, text] of stringsIn(settings, at)) {
    for (const [written, name = ''] of text.matchAll(/\$\{([\w.-]+)\}|\{\{\s*([\w.-]+)\s*\}\}/g))
      yield {
        path,
        message: `${written} is sent as it stands. A token is written $(${name || written.replace(/[{}\s]/g, '')}).`,
      };
    for (const [, name = ''] of text.matchAll(/(?<!\$)\$\(([\w.:-]+)/g)) {
      const lower = name.toLowerCase();
      const meant =
        !TOKENS.includes(lower) && (lower === 'form' || !FIELDS.test(lower)) && didYouMeanAny(lower, TOKENS);
      if (meant)
        yield {
          path,
          message: `$(${name}) is read as a header field, and is empty if there is none. Did you mean $(${meant})?`,
        };
    }
  }
}

function* addressWarnings(patterns: unknown[], path: KeyPath): Generator<Problem> {
  for (const pattern of patterns)
    if (typeof pattern === 'string' && /^[^@*\s]+\.[^@*\s]+$/.test(pattern))
      yield {
        path,
        message: `"${pattern}" has no @, so it matches no address. For the whole domain, write "*@${pattern}".`,
      };
}

function* routeWarnings({ routes }: Config): Generator<Problem> {
  const nameOf = (index: number): string => routes[index]?.name ?? `route ${index + 1}`;
  // Mail that is released from a hold goes on to the later routes, and mail with no recipient needs defaultTo.
  const catchAll = routes.findIndex(
    (route) => Object.keys(route.match ?? {}).length === 0 && !route.continue && !(route.hold && !route.deliver),
  );
  for (const [index, { match, http, rewrite }] of routes.entries()) {
    const path = ['routes', index];
    if (catchAll >= 0 && index > catchAll && !rewrite?.defaultTo)
      yield {
        path,
        message: `"${nameOf(index)}" is never reached, because "${nameOf(catchAll)}" above it takes all mail. Move it up.`,
      };
    const patterns = flattened(match).flatMap(({ from = [], to = [] }) => [...from, ...to]);
    yield* addressWarnings(patterns, [...path, 'match']);
    yield* templateWarnings(http, [...path, 'http']);
  }
}

function* policyWarnings(policies: Config['policies'], path: KeyPath): Generator<Problem> {
  for (const subject of ['sender', 'recipient'] as const)
    for (const pattern of Object.keys(policies?.[subject] ?? {}))
      yield* addressWarnings([pattern], [...path, subject, pattern]);
}

function* listenerWarnings({ listeners, http }: Config, platform: Platform): Generator<Problem> {
  for (const [name, { host, port, allow, policies }] of Object.entries(listeners)) {
    const path = ['listeners', name];
    const isLocal = (range: string): boolean =>
      isLoopback(parseNetwork(range)?.address ?? '') || ['127.0.0.1', '::1'].some(inNetworks([range]));
    const remote =
      platform === 'standalone' && isLoopback(host) ? (allow ?? []).filter((range) => !isLocal(range)) : [];
    if (remote.length > 0)
      yield {
        path: [...path, 'allow'],
        message: `no client in ${remote.join(', ')} can connect, because the listener is bound to ${host}. Set host: 0.0.0.0.`,
      };
    if (port !== 0 && port === http?.port)
      yield { path: [...path, 'port'], message: `${port} is also the http port. Give one of them another.` };
    yield* policyWarnings(policies, [...path, 'policies']);
  }
}

function* destinationWarnings(config: Config): Generator<Problem> {
  const hasMx = Object.values(config.listeners).some(({ domains }) => domains);
  for (const [name, settings] of Object.entries(config.destinations)) {
    const path = ['destinations', name];
    if (settings.type === 'http')
      yield* templateWarnings({ ...settings, replies: undefined, rewrite: undefined }, path);
    const keepsFrom = config.routes.some(
      ({ deliver = [], rewrite }) => !rewrite?.from && deliver.some((each) => membersOf(config, each).includes(name)),
    );
    if (settings.type === 'ses' && hasMx && keepsFrom && !settings.fallbackFrom && !settings.rewrite?.from)
      yield {
        path,
        message: 'has no fallbackFrom, so any mail from an unauthenticated client that is routed here will wait.',
      };
    const oauth2 = settings.type === 'smtp' ? settings.auth?.oauth2 : undefined;
    if (oauth2?.provider === 'gmail' && !oauth2.clientSecret)
      yield {
        path: [...path, 'auth', 'oauth2'],
        message: 'has no clientSecret, without which Google refuses most clients.',
      };
  }
}

/** OpenID Connect Core 1.0 §5.7, and Entra's own names for the same. */
const CHOSEN_CLAIMS = /^(preferred_username|name|given_name|family_name|nickname|phone_number|upn|unique_name)$/;

function* oidcWarnings({ api: { oidc } }: Config): Generator<Problem> {
  if (oidc && CHOSEN_CLAIMS.test(oidc.claim))
    yield {
      path: ['api', 'oidc', 'claim'],
      message: `many providers let people choose their own ${oidc.claim}, and so become operators. Use groups, roles, sub or email.`,
    };
}

const writtenSchema = z.record(z.string(), z.unknown());

/** A number with no unit is bytes, or seconds. */
function* unitWarnings(input: unknown): Generator<Problem> {
  const checks = [
    ['limits', ['messageSize', 'attachmentSize', 'headerSize'], 1024, 'bytes', 'MB'],
    ['retry', ['lifespan'], 60, 'seconds', 'd'],
    ['retention', ['messages', 'history'], 400, 'seconds', 'd'],
  ] as const;
  for (const [section, keys, least, meaning, unit] of checks) {
    const written = writtenSchema.safeParse(writtenSchema.safeParse(input).data?.[section]).data ?? {};
    for (const key of keys) {
      const value = String(written[key]);
      if (/^\d+$/.test(value) && Number(value) < least)
        yield {
          path: [section, key],
          message: `${value} means ${value} ${meaning}. Give a unit, as in ${value}${unit}.`,
        };
    }
  }
}

export const warningsOf = (config: Config, input: unknown, platform: Platform): Problem[] => [
  ...routeWarnings(config),
  ...listenerWarnings(config, platform),
  ...destinationWarnings(config),
  ...policyWarnings(config.policies, ['policies']),
  ...oidcWarnings(config),
  ...unitWarnings(input),
];
