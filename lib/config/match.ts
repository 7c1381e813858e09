import { RE2JS } from 're2js';
import * as z from 'zod';
import { describe } from '../util/errors.js';
import { choice, flag, list, network, size } from './values.js';

const regex = z.string().superRefine((source, context) => {
  try {
    RE2JS.compile(source);
  } catch (error) {
    context.addIssue({
      code: 'custom',
      message: `${describe(error)}. The syntax is RE2's, with no look-around or back-references.`,
    });
  }
});

const EXPECTED = 'text with * as a wildcard, or { regex: … }';

const pattern = z
  .union([z.string(), z.number().transform(String), z.strictObject({ regex })], { error: `expected ${EXPECTED}` })
  .meta({ expects: 'a pattern' });

export const patterns = list(pattern);
export type Patterns = z.output<typeof patterns>;

const sizeRange = z.strictObject({
  min: size.optional().describe('At least this large.'),
  max: size.optional().describe('At most this large.'),
});

export const attachmentMatch = z.strictObject({
  name: patterns.optional().describe('Its file name.'),
  type: patterns.optional().describe('Its declared type, such as `image/*`.'),
  size: sizeRange.optional().describe('Its decoded size.'),
});
export type AttachmentMatch = z.output<typeof attachmentMatch>;

export const SMIME_RESULTS = ['pass', 'untrusted', 'fail', 'none'] as const;

const conditions = z.strictObject({
  from: patterns.optional().describe('The envelope sender; `<>` is the null sender.'),
  to: patterns.optional().describe('The envelope recipient.'),
  ignoreTag: flag.optional().describe('Lets `from` and `to` also match an address without its `+tag`.'),
  fromDomain: patterns.optional().describe("The sender's domain."),
  toDomain: patterns.optional().describe("The recipient's domain."),
  user: patterns.optional().describe('The user or key that logged in.'),
  listener: patterns.optional().describe("The listener's name."),
  client: list(network).optional().describe("The client's address range."),
  subject: patterns.optional().describe('The decoded subject.'),
  body: patterns.optional().describe('The first megabyte of the decoded text. Write `*alarm*` to find a word in it.'),
  headers: z.record(z.string(), patterns).optional().describe('By name: some field of that name has such a value.'),
  size: sizeRange.optional().describe("The message's size."),
  hasAttachments: flag.optional().describe('Whether it has any.'),
  attachment: attachmentMatch.optional().describe('Some attachment is like this.'),
  spf: list(choice('pass', 'fail', 'softfail', 'neutral', 'none', 'permerror'))
    .optional()
    .describe("From a listener's `verify`."),
  dkim: list(choice('pass', 'fail', 'none'))
    .optional()
    .describe('Likewise; `pass` if any signature is good.'),
  dmarc: list(choice('pass', 'fail', 'none', 'permerror'))
    .optional()
    .describe('Likewise.'),
  spam: flag.optional().describe('Whether rspamd takes it for spam.'),
  smime: list(choice(...SMIME_RESULTS))
    .optional()
    .describe('The S/MIME signature, checked against `smime.ca`.'),
  attributes: z.record(z.string(), patterns).optional().describe('By name: what hooks attached.'),
});

interface Combined<Inner, Many> {
  all?: Many | undefined;
  any?: Many | undefined;
  not?: Inner | undefined;
}
export interface Match extends z.output<typeof conditions>, Combined<Match, Match[]> {}
export interface MatchInput extends z.input<typeof conditions>, Combined<MatchInput, MatchInput[]> {}

const inner = z.lazy(() => matchSchema);

export const matchSchema: z.ZodType<Match, MatchInput> = conditions
  .extend({
    all: z.array(inner).min(1).optional().meta({ expects: 'a list of matches', description: 'Each of these holds.' }),
    any: z.array(inner).min(1).optional().meta({ expects: 'a list of matches', description: 'One of these holds.' }),
    not: inner.optional().meta({ expects: 'a match', description: 'This does not hold.' }),
  })
  .refine(({ ignoreTag, from, to }) => !ignoreTag || from || to, {
    path: ['ignoreTag'],
    error: 'is unused without from or to beside it',
  });

/** A match, and those inside it at any depth. */
export function flattened(match: Match | undefined): Match[] {
  return match ? [match, ...[...(match.all ?? []), ...(match.any ?? []), match.not].flatMap(flattened)] : [];
}

/** Whether a match, at any depth, has one of these conditions. */
export function asks(match: Match | undefined, ...conditions: (keyof Match)[]): boolean {
  return flattened(match).some((each) => conditions.some((condition) => each[condition] !== undefined));
}

const RECIPIENT_KEYS = ['to', 'toDomain', 'ignoreTag', 'all', 'any', 'not'];

export const asksOnlyRecipient = (match: Match): boolean =>
  flattened(match).every((each) => Object.keys(each).every((key) => RECIPIENT_KEYS.includes(key)));
