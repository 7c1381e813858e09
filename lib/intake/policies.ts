import type { ListenerConfig } from '../config/listeners.js';
import { inNetworks, parseNetwork } from '../config/networks.js';
import type { Policies, Policy } from '../config/policies.js';
import type { Config } from '../config/schema.js';
import { canonicalAddress, canonicalDomain } from '../mail/address.js';
import { addressPatterns, type Matcher, wildcard } from '../mail/wildcard.js';
import { memoize } from '../util/memoize.js';
import type { Client, Identity, Marks } from './client.js';
import { Refusal } from './refusal.js';

type Subject = keyof Policies;

interface Rule {
  pattern: string;
  policy: Policy;
  matches: Matcher;
  /** The higher, the more specific. */
  rank: number;
}

const CANONICAL: Record<Subject, (value: string) => string> = {
  client: (address) => address,
  helo: canonicalDomain,
  user: (name) => name.toLowerCase(),
  sender: canonicalAddress,
  recipient: canonicalAddress,
};

function ruleFor(subject: Subject, pattern: string, policy: Policy): Rule {
  const network = subject === 'client' ? parseNetwork(pattern) : undefined;
  if (network) return { pattern, policy, matches: inNetworks([pattern]), rank: network.prefix + 1 };
  const matches =
    subject === 'sender' || subject === 'recipient'
      ? addressPatterns([pattern])
      : wildcard(CANONICAL[subject](pattern));
  return {
    pattern,
    policy,
    matches,
    rank: /\*|^@/.test(pattern) ? pattern.replaceAll('*', '').length : Number.MAX_SAFE_INTEGER,
  };
}

/** The most specific first; among equals the listener's own, and then the first written. */
const rulesOf = memoize((config: Config) =>
  memoize((listener: ListenerConfig) => {
    const rules = (subject: Subject): Rule[] =>
      [listener.policies, config.policies]
        .flatMap((policies) => Object.entries(policies?.[subject] ?? {}))
        .map(([pattern, policy]) => ruleFor(subject, pattern, policy))
        .sort((a, b) => b.rank - a.rank);
    return new Map((Object.keys(CANONICAL) as Subject[]).map((subject) => [subject, rules(subject)]));
  }),
);

/**
 * Throws the refusal that the configuration has for this value, or leaves its hold on `marked`. Of several names for the
 * same thing, the one with the most specific rule counts, and among equals the one that is not accepted.
 */
export function applyPolicies(
  config: Config,
  client: Client,
  subject: Subject,
  value: string | string[],
  marked: Marks,
): void {
  const rules = rulesOf(config)(client.settings).get(subject) ?? [];
  const accepts = ({ policy }: Rule): number => Number(policy === 'accept');
  const [rule] = [value]
    .flat()
    .flatMap((name) => rules.find(({ matches }) => matches(CANONICAL[subject](name))) ?? [])
    .sort((a, b) => b.rank - a.rank || accepts(a) - accepts(b));
  if (!rule || rule.policy === 'accept') return;
  const cause = `the ${subject} policy "${rule.pattern}"`;
  if (rule.policy !== 'hold') throw new Refusal(rule.policy.code, rule.policy.text, cause);
  marked.hold ??= `held by ${cause}`;
}

export function applyUserPolicies(config: Config, client: Client, identity: Identity): void {
  const { user, formerNames = [], holders = [] } = identity;
  applyPolicies(config, client, 'user', [user, ...formerNames, ...holders], client);
}
