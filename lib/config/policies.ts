import * as z from 'zod';
import { integer, network, text } from './values.js';

export type Policy = 'accept' | 'hold' | { code: number; text: string };

const WORDS: Record<string, Policy> = {
  accept: 'accept',
  hold: 'hold',
  defer: { code: 450, text: '4.7.1 Try again later' },
  refuse: { code: 550, text: '5.7.1 Refused by policy' },
};

/** Reads a reply such as `550 5.7.1 Go away`, and supplies the enhanced code if it lacks one (RFC 2034 §4). */
export function readReply(written: string): { code: number; text: string } | undefined {
  const [, code, status, words] = /^([45]\d\d) +(?:[45](\.\d{1,3}\.\d{1,3}) +)?(\S.*)$/s.exec(written) ?? [];
  return code && words ? { code: Number(code), text: `${code[0]}${status ?? '.7.1'} ${words}` } : undefined;
}

const EXPECTED = 'accept, defer, refuse, hold, or a reply such as "550 5.7.1 Go away"';

const policy = z
  .string({ error: `expected ${EXPECTED}` })
  .transform((written, context): Policy => {
    const word = written.trim().toLowerCase();
    const read = Object.hasOwn(WORDS, word) ? WORDS[word] : readReply(written.trim());
    if (!read)
      context.addIssue({ code: 'custom', message: `expected ${EXPECTED}, but found ${JSON.stringify(written)}` });
    return read ?? z.NEVER;
  })
  .meta({ expects: EXPECTED });

export const policiesSchema = z.strictObject({
  client: z
    .record(z.union([z.literal('*'), network]), policy)
    .optional()
    .describe('By address range, at connect.'),
  helo: z.record(text, policy).optional().describe('By HELO name.'),
  user: z.record(text, policy).optional().describe('By user, after AUTH.'),
  sender: z.record(text, policy).optional().describe('By envelope sender, at MAIL; `<>` is the null sender.'),
  recipient: z.record(text, policy).optional().describe('By envelope recipient, at RCPT.'),
});

export type Policies = z.output<typeof policiesSchema>;

const most = integer(1, 1_000_000_000).optional();

export const rateSchema = z
  .strictObject({
    perSecond: most.describe('In any second.'),
    perMinute: most.describe('In any minute.'),
    perHour: most.describe('In any hour.'),
    perDay: most.describe('In any 24 hours.'),
  })
  .refine((rate) => Object.values(rate).some(Boolean), 'expected perSecond, perMinute, perHour or perDay');

export type Rate = z.output<typeof rateSchema>;
