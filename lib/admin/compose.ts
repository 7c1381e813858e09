// Makes a message from the fields that the API and the CLI take.

import { Readable } from 'node:stream';
import addressparser from 'nodemailer/lib/addressparser';
import MailComposer from 'nodemailer/lib/mail-composer';
import type Mail from 'nodemailer/lib/mailer';
import * as z from 'zod';
import type { Config } from '../config/schema.js';
import { Refusal } from '../intake/refusal.js';
import { isAscii } from '../mail/address.js';
import { withCrlf } from '../mail/lines.js';
import type { Bytes } from '../util/bytes.js';
import { encodedInTurns, slicesOf } from '../util/text-slices.js';
import { inTurns } from '../util/turns.js';

/** Five for each of the most recipients that can be allowed, since a name may have commas of its own. */
const MAX_LIST_ITEMS = 10_000;

/** RFC 5321 §4.5.3.1.3 */
const MAX_ADDRESS = 254;
const MAX_WHOLE_TEXT = 256 * 1024;

const addresses = z.array(z.string().min(1).max(2000));
const messageIds = z
  .string()
  .max(4000)
  .regex(/^[ -~]*$/, 'expected Message-IDs')
  .optional();

/** Zod's own check decodes the whole text, which is several times slower. */
const base64 = z
  .string()
  .refine(
    (text) =>
      text.length % 4 === 0 && !/[^A-Za-z\d+/]/.test(text.slice(0, -2)) && /^[A-Za-z\d+/]*=*$/.test(text.slice(-2)),
    'expected base64',
  )
  .meta({ format: 'base64', contentEncoding: 'base64' });

/** What has been typed so far. */
export const unfinishedSchema = z.strictObject({
  from: z.string().max(400),
  to: addresses.default([]).describe('Each is an address, with or without a name.'),
  cc: addresses.optional(),
  bcc: addresses.optional(),
  subject: z.string().max(2000).optional(),
  inReplyTo: messageIds,
  references: messageIds,
  text: z.string().optional(),
  html: z.string().optional(),
  attachments: z
    .array(
      z.strictObject({
        filename: z.string().max(1000),
        contentType: z
          .string()
          .max(255)
          .regex(/^[\w.+-]+\/[\w.+-]+$/)
          .optional(),
        content: base64,
      }),
    )
    .optional(),
  raw: base64.optional().describe('A whole message, instead of the subject, the threading fields and the content.'),
});

export const draftSchema = unfinishedSchema
  .refine(
    ({ raw, subject, text, html, attachments, inReplyTo, references }) =>
      raw === undefined || (subject ?? text ?? html ?? attachments ?? inReplyTo ?? references) === undefined,
    { path: ['raw'], error: 'cannot go with subject, text, html, attachments, inReplyTo or references' },
  )
  .refine(({ to, cc = [], bcc = [] }) => to.length + cc.length + bcc.length > 0, {
    path: ['to'],
    error: 'expected a recipient',
  });
export type Draft = z.infer<typeof draftSchema>;

/** Throws a Refusal. It comes before anything is parsed or composed, so that too much costs nothing. */
export function checkDraftSize(limits: Config['limits'], { to, cc = [], bcc = [], attachments = [] }: Draft): void {
  const all = [...to, ...cc, ...bcc];
  const list = all.join();
  if (all.length <= limits.recipients && Buffer.byteLength(list) > limits.headerSize)
    throw new Refusal(552, `5.3.4 The header is larger than ${limits.headerSize} bytes`);
  // One string may hold a list. A name may repeat its address.
  if (
    all.length > limits.recipients ||
    list.split('@').length > 2 * limits.recipients + 1 ||
    list.split(/[,;]/).length > MAX_LIST_ITEMS
  )
    throw new Refusal(452, `4.5.3 Too many recipients; the limit is ${limits.recipients}`);
  // The composer converts each domain to Punycode, in a time that grows with the square of its length.
  const suspects = all.filter((each) => each.length > MAX_ADDRESS && !isAscii(each)).flatMap(bare);
  if (suspects.some((each) => each.length > MAX_ADDRESS && each.includes('@')))
    throw new Refusal(553, `5.1.3 An address is longer than ${MAX_ADDRESS} characters`);
  if (attachments.length >= limits.mimeParts)
    throw new Refusal(554, `5.6.0 The message has more than ${limits.mimeParts} MIME parts`);
}

/** What is no list of named addresses stays as it is, for the envelope's own rules to judge. */
function bare(written: string): string[] {
  const found = /^\s*[^\s<][^<]*<|,/.test(written) ? addressparser(written, { flatten: true }) : [];
  const all = found.map(({ address }) => address).filter(Boolean);
  return all.length > 0 && !/^"[^"]*"@[^,]*$/.test(written) ? all : [written];
}

export function envelopeOf({ from, to, cc = [], bcc = [] }: Draft): { from: string; to: string[] } {
  return { from: bare(from)[0] ?? from, to: [...to, ...cc, ...bcc].flatMap(bare) };
}

async function* fromBase64(text: string): Bytes {
  // A slice's length is a multiple of four, so none ends inside a quartet.
  for (const slice of slicesOf(text)) yield Buffer.from(slice, 'base64');
}

/** The composer encodes a string in one step, and a stream slice by slice. */
function textPart(text: string | undefined): Mail.Options['text'] {
  if (!text || text.length <= MAX_WHOLE_TEXT) return text;
  const isMostlyAscii = Buffer.byteLength(text) < 1.2 * text.length;
  const part = {
    content: Readable.from(encodedInTurns(slicesOf(text)), { objectMode: false }),
    contentTransferEncoding: isMostlyAscii ? 'quoted-printable' : 'base64',
  };
  return part;
}

/** Bcc stays in it, for the writer's own copy. Delivery takes it out. */
export function compose({ raw, text, html, attachments = [], ...fields }: Draft): Bytes {
  if (raw !== undefined) return withCrlf(fromBase64(raw));
  const files = attachments.map(({ content, ...rest }) => ({
    ...rest,
    content: Readable.from(inTurns(fromBase64(content)), { objectMode: false }),
  }));
  const message = new MailComposer({
    ...fields,
    text: textPart(text),
    html: textPart(html),
    attachments: files,
    disableFileAccess: true,
    disableUrlAccess: true,
  }).compile();
  message.keepBcc = true;
  return withCrlf(message.createReadStream());
}
