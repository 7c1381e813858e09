import * as z from 'zod';
import { describe } from '../../util/errors.js';
import type { Result } from '../transport.js';

const smtpError = z.object({
  response: z.string().optional(),
  command: z.string().optional(),
  code: z.string().optional(),
});

/** Permanent codes that speak of our login, address, TLS or allowance rather than of the mail. */
const OUR_CODES = /^(50[0234]|521|53[0458])/;
const OUR_STATUSES = /^5\.(4\.5|7\.(8|9|1[0-4]|57|139)|2\.2[0-9]{2})$/;
const OUR_WORDS =
  /relay(ing)? (access )?(is )?(denied|not (permitted|allowed))|unable to relay|client host (rejected|.{0,80}blocked)|authentication (is )?required|not authenticated|starttls|sending (limit|quota)|rate limit|daily .{0,30}(limit|quota)|submission ?quota/i;

const NO_SUCH_ADDRESS = /^5\.(1\.(1|2|3|6|10)|2\.1)$/;
const NO_SUCH_WORDS = /unknown|no such|not exist|not found|invalid (recipient|address|mailbox)|mailbox unavailable/i;

const oneLine = (reply: string): string =>
  reply.replace(/\r?\n\d{3}[ -](?:\d\.\d+\.\d+ )?/g, ' ').replace(/^(\d{3})-/, '$1 ');

const statusOf = (reply: string): string =>
  /^\d{3}[ -]([245]\.\d{1,3}\.\d{1,3})\b/.exec(reply)?.[1] ?? `${reply[0]}.0.0`;

export function accepted(reply: string): Result {
  const remoteId = /(?:queued as|\bid=|^250 Ok(?= \S+$)) ?<?([\w.@-]+)/i.exec(reply)?.[1];
  return { status: 'delivered', dsn: statusOf(reply), response: oneLine(reply), remoteId };
}

export function replyOf(error: unknown): string | undefined {
  return smtpError.safeParse(error).data?.response;
}

/** Bounces only on a clear, permanent refusal of this message or recipient. */
export function classify(error: unknown): Result {
  const { response: reply, command = '', code } = smtpError.safeParse(error).data ?? {};
  if (!reply || !/^[45]\d\d/.test(reply)) {
    // RFC 1870 §6.1: the server has said in EHLO that it will never take this much.
    if (code === 'EMESSAGE' && command === 'MAIL FROM')
      return { status: 'bounced', dsn: '5.3.4', response: describe(error) };
    if (code === 'ESTREAM') return { status: 'deferred', dsn: '4.3.0', response: describe(error) };
    return { status: 'deferred', dsn: code === 'ETLS' ? '4.7.5' : '4.4.1', response: describe(error), fault: true };
  }
  const [response, dsn] = [oneLine(reply), statusOf(reply)];
  const aboutMail = /^(MAIL FROM|RCPT TO|DATA)$/.test(command) && !reply.startsWith('421');
  const ours = !aboutMail || OUR_CODES.test(reply) || OUR_STATUSES.test(dsn) || OUR_WORDS.test(response);
  // RFC 5321 §4.5.3.1.10: 552 for too many recipients is to be taken as 452.
  const tooMany = command === 'RCPT TO' && reply.startsWith('552') && (dsn === '5.5.3' || /too many/i.test(reply));
  const hard =
    command === 'RCPT TO' && (NO_SUCH_ADDRESS.test(dsn) || (dsn === '5.0.0' && NO_SUCH_WORDS.test(response)));
  if (reply.startsWith('5') && !ours && !tooMany) return { status: 'bounced', dsn, response, hard };
  return { status: 'deferred', dsn: `4${dsn.slice(1)}`, response, fault: ours };
}
