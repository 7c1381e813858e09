import * as z from 'zod';
import { describe, errorCode } from '../../util/errors.js';
import { blameFor, refusal } from '../blame.js';
import type { Result } from '../transport.js';

const answered = z.object({ name: z.string(), $metadata: z.object({ httpStatusCode: z.number() }) });

const THROTTLED = /^(Throttling|ThrottlingException|TooManyRequestsException|LimitExceededException)$/;
const ABOUT_A_MESSAGE = /^(MessageRejected|BadRequestException|InvalidParameterValue)$/;
const NEVER_CONNECTED = /^(ECONNREFUSED|ENOTFOUND|EAI_AGAIN|EHOSTUNREACH|ENETUNREACH|.*CERT.*)$/;
const DAILY_QUOTA_WAIT_MS = 3_600_000;

/** The SDK names a reset `TimeoutError` too, but only its own limit on connecting has these words and no code. */
function neverConnected(error: unknown): boolean {
  if (error instanceof AggregateError) return error.errors.every(neverConnected);
  if (error instanceof Error && 'syscall' in error && error.syscall === 'connect') return true;
  const code = errorCode(error);
  return code ? NEVER_CONNECTED.test(code) : /did not establish a connection/.test(describe(error));
}

/** SES seldom says which address it cannot read. */
export const isAboutAnAddress = (error: unknown): boolean =>
  /^(InvalidParameterValue|BadRequestException)$/.test(answered.safeParse(error).data?.name ?? '') &&
  /address|domain|local name|route-addr/i.test(describe(error));

/** Room for 50 recipients of the greatest length. */
const MAX_LIST = 14_000;

/** In the sandbox, recipients must be verified too. Gives those that are not, unless the sender is named with them. */
export function unverifiedRecipients(error: unknown, from: string, to: string[]): string[] {
  const [, list = ''] = /not verified.*? in region [\w-]+: (.*)/s.exec(describe(error)) ?? [];
  if (list.length > MAX_LIST) return [];
  // An entry keeps its display name, and a long list is cut short with dots.
  const entries = list.replace(/(?:"[^"]*"|[^<>,"])*<([^<>]*)>/g, ' $1').replace(/\S*(\.\.\.|…)\s*$/, '');
  const named: string[] = entries.toLowerCase().match(/[^\s,]+@[^\s,]+/g) ?? [];
  const isRecipient = (address: string): boolean =>
    address !== from.toLowerCase() && to.some((each) => each.toLowerCase() === address);
  return named.every(isRecipient) ? to.filter((address) => named.includes(address.toLowerCase())) : [];
}

export function classifySesError(error: unknown): Result {
  const answer = answered.safeParse(error).data;
  const response = answer ? `${answer.name}: ${describe(error)}` : describe(error);
  const status = answer?.$metadata.httpStatusCode ?? 0;
  if (!answer || status < 400 || status >= 500) {
    return {
      status: 'deferred',
      dsn: '4.4.1',
      response,
      fault: true,
      uncertain: !neverConnected(error),
    };
  }
  if (THROTTLED.test(answer.name)) {
    const daily = /daily/i.test(response);
    return {
      status: 'deferred',
      dsn: '4.4.5',
      response,
      fault: daily,
      retryAfter: daily ? DAILY_QUOTA_WAIT_MS : undefined,
    };
  }
  // SES's API refuses a message in the words of its SMTP interface.
  const blame = ABOUT_A_MESSAGE.test(answer.name) ? blameFor('DATA', '554', `554 ${describe(error)}`) : 'account';
  return refusal(blame, blame === 'mail' ? '5.6.0' : '4.7.0', response);
}
