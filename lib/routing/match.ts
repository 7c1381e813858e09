import type { Match, Patterns } from '../config/match.js';
import { inNetworks } from '../config/networks.js';
import { anyOf, attachmentLike, inRange } from '../config/patterns.js';
import { named } from '../config/schema.js';
import { canonicalAddress, canonicalDomain, splitAddress } from '../mail/address.js';
import { withoutTag } from '../mail/address-template.js';
import { isSpam, type Message, withEnclosed } from '../mail/message.js';
import { addressPattern } from '../mail/wildcard.js';
import type { MessageFacts } from '../runtime/hooks.js';
import { memoize } from '../util/memoize.js';

/** What rules can ask of a message. During the SMTP conversation, only `envelope` is known. */
export interface Facts {
  envelope: Pick<Message, 'from' | 'user' | 'formerUserNames' | 'listener' | 'client'>;
  message?: Message;
  details?: (MessageFacts & { smime?: string; body?: string }) | undefined;
}

/** True, or the name of the condition that fails, or undefined while that cannot be told. */
export type Answer = true | string | undefined;
export type Test = (facts: Facts, canonicalRecipient: string) => Answer;

type Check = (facts: Facts) => boolean | undefined;

const domainOf = (address: string): string => splitAddress(address).domain;

const spellingsOf = (address: string, { ignoreTag }: Match): string[] =>
  ignoreTag ? [address, withoutTag(address)] : [address];

function all(tests: Test[]): Test {
  return (facts, to) => {
    let answer: Answer = true;
    for (const test of tests) {
      const found = test(facts, to);
      if (typeof found === 'string') return found;
      answer &&= found;
    }
    return answer;
  };
}

function messageChecks(match: Match): [string, Check | undefined][] {
  const { from, fromDomain, user, listener, client, subject, size, hasAttachments, attachment } = match;
  const text = (
    patterns: Patterns | undefined,
    valuesOf: (facts: Facts) => (string | undefined)[] | undefined,
    canonical?: (pattern: string) => string,
  ): Check | undefined => {
    const matches = patterns && anyOf(patterns, canonical);
    return matches && ((facts) => valuesOf(facts)?.some((value) => value !== undefined && matches(value)));
  };
  const isClient = client && inNetworks(client);
  const isWanted = attachment && attachmentLike(attachment);
  return [
    ['from', text(from, ({ envelope }) => spellingsOf(canonicalAddress(envelope.from), match), addressPattern)],
    ['fromDomain', text(fromDomain, ({ envelope }) => [domainOf(canonicalAddress(envelope.from))], canonicalDomain)],
    ['user', text(user, ({ envelope }) => [envelope.user, ...(envelope.formerUserNames ?? [])])],
    ['listener', text(listener, ({ envelope }) => [envelope.listener])],
    ['client', isClient && (({ envelope }) => isClient(envelope.client))],
    ['size', size && (({ message }) => message && inRange(size, message.size))],
    ['subject', text(subject, ({ details }) => details && [details.subject])],
    [
      'hasAttachments',
      hasAttachments === undefined
        ? undefined
        : ({ details }) => details && details.attachments.length > 0 === hasAttachments,
    ],
    ['attachment', isWanted && (({ details }) => details && withEnclosed(details.attachments).some(isWanted))],
    ...(['spf', 'dkim', 'dmarc'] as const).map((method): [string, Check | undefined] => [
      method,
      text(match[method], ({ message }) => message && [message.authentication?.[method]]),
    ]),
    ['spam', match.spam === undefined ? undefined : ({ message }) => message && isSpam(message.spam) === match.spam],
    ['body', text(match.body, ({ details }) => (details?.body === undefined ? undefined : [details.body]))],
    ['smime', text(match.smime, ({ details }) => details && [details.smime])],
    ...Object.entries(match.headers ?? {}).map(([name, patterns]): [string, Check | undefined] => [
      `headers.${name}`,
      text(patterns, ({ details }) => details && (details.headers[name.toLowerCase()] ?? [])),
    ]),
    ...Object.entries(match.attributes ?? {}).map(([name, patterns]): [string, Check | undefined] => [
      `attributes.${name}`,
      text(patterns, ({ message }) => message && [named(message.attributes ?? {}, name)]),
    ]),
  ];
}

export function compileMatch(match: Match): Test {
  const tests: Test[] = [];
  const [isTo, isToDomain] = [
    match.to && anyOf(match.to, addressPattern),
    match.toDomain && anyOf(match.toDomain, canonicalDomain),
  ];
  if (isTo) tests.push((_, to) => spellingsOf(to, match).some(isTo) || 'to');
  if (isToDomain) tests.push((_, to) => isToDomain(domainOf(to)) || 'toDomain');
  for (const [name, check] of messageChecks(match)) {
    // Once for a message, however many recipients it has.
    const once = check && memoize(check);
    if (once) tests.push((facts) => (once(facts) === false ? name : once(facts) || undefined));
  }
  tests.push(...(match.all ?? []).map(compileMatch));

  const [options, excluded] = [match.any?.map(compileMatch), match.not && compileMatch(match.not)];
  if (options) {
    tests.push((facts, to) => {
      const answers = options.map((test) => test(facts, to));
      return answers.includes(true) || (answers.includes(undefined) ? undefined : `any (${answers.join(', ')})`);
    });
  }
  if (excluded) {
    tests.push((facts, to) => {
      const answer = excluded(facts, to);
      return answer === undefined ? undefined : answer !== true || 'not';
    });
  }
  return all(tests);
}
