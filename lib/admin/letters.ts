// What a reader sees of a letter. The limits keep an answer within what Lambda can send.

import * as z from 'zod';
import { addressListOf, type NamedAddress } from '../mail/address-list.js';
import { decodedValue, labelOf, ownFields, parseFields } from '../mail/fields.js';
import { splitAtBlankLine } from '../mail/head.js';
import { attachmentSchema } from '../mail/message.js';
import { described, readMessage } from '../mail/mime/reader.js';
import type { Letter } from '../mailbox/letters.js';
import type { Runtime } from '../runtime/runtime.js';
import { bytesOf } from '../util/bytes.js';
import { NotFoundError } from '../util/errors.js';
import { type Held, letterSummarySchema, summaryOfLetter } from './letter-lists.js';
import { openStored } from './messages.js';

const MAX_TEXT = 500_000;
const MAX_HTML = 1_000_000;
const MAX_INLINE_IMAGES = 1_500_000;

/** On a phone, mail that was laid out for 600 pixels is made to fit. */
const STYLE = `body{font-family:system-ui,sans-serif;overflow-wrap:break-word}pre{white-space:pre-wrap}
@media(max-width:620px){body *{max-width:100%!important;min-width:0!important;box-sizing:border-box;overflow-wrap:anywhere}
table{width:100%!important}td,th{width:auto!important;white-space:normal!important}img{height:auto!important}}`;

const addressesSchema = z.array(z.object({ name: z.string(), address: z.string() }));

export const contentSchema = z.object({
  headers: z.array(z.object({ name: z.string(), value: z.string() })),
  addresses: z.record(z.enum(['from', 'replyTo', 'to', 'cc', 'bcc']), addressesSchema),
  text: z.string(),
  html: z.string().optional().describe('As it was sent, and so not to be trusted.'),
  attachments: z.array(attachmentSchema),
});
export type ContentView = z.infer<typeof contentSchema>;

export const letterSchema = letterSummarySchema.extend(contentSchema.shape);
export type LetterView = z.infer<typeof letterSchema>;

export async function readContent(
  runtime: Runtime,
  { blob, charsets }: Pick<Letter, 'blob' | 'charsets'>,
): Promise<ContentView> {
  const { head, separator, body } = await splitAtBlankLine(await openStored(runtime, blob));
  const { text, html, attachments } = await readMessage(bytesOf(head, separator, body), {
    charsets,
    maxText: 4 * MAX_HTML,
  });
  const fields = ownFields(parseFields(head, charsets)).filter(({ name }) => name);
  const list = (wanted: string): NamedAddress[] => fields.filter(({ name }) => name === wanted).flatMap(addressListOf);
  return {
    headers: fields.map((each) => ({ name: labelOf(each), value: decodedValue(each) })),
    addresses: { from: list('from'), replyTo: list('reply-to'), to: list('to'), cc: list('cc'), bcc: list('bcc') },
    text: text.slice(0, MAX_TEXT),
    html: html?.slice(0, MAX_HTML),
    attachments: attachments.map((each) => ({ ...described(each), type: each.likelyType ?? each.type })),
  };
}

export async function readLetter(runtime: Runtime, held: Held): Promise<LetterView> {
  return { ...summaryOfLetter(held), ...(await readContent(runtime, held.letter)) };
}

export async function readAttachment(
  runtime: Runtime,
  letter: Letter,
  index: number,
): Promise<{ name: string; type: string; content: Buffer }> {
  const { attachments } = await readMessage(await openStored(runtime, letter.blob), {
    charsets: letter.charsets,
    maxText: 0,
    keeps: (position) => position === index,
  });
  const { name, likelyType: type = '', content } = attachments[index] ?? {};
  if (!content) throw new NotFoundError('The message has no such attachment');
  return { name: name || `attachment-${index}`, type, content };
}

/** The HTML with its own images inside it. It is safe only under the policy that the API sends with it. */
export async function htmlOf(runtime: Runtime, letter: Letter): Promise<string> {
  const { html, attachments } = await readMessage(await openStored(runtime, letter.blob), {
    charsets: letter.charsets,
    maxText: 4 * MAX_HTML,
    keeps: () => letter.size < 4 * MAX_INLINE_IMAGES,
  });
  if (html === undefined) throw new NotFoundError('The message has no HTML');
  let room = MAX_INLINE_IMAGES;
  const named = new Map(attachments.toReversed().map((each) => [each.contentId, each]));
  const inlined = html.slice(0, MAX_HTML).replace(/cid:([^\s"'()<>]+)/g, (link, id: string) => {
    const { likelyType: type, content } = named.get(id) ?? {};
    if (!content || content.length > room || !/^image\/(png|jpeg|gif|webp)$/.test(type ?? '')) return link;
    room -= content.length;
    return `data:${type};base64,${content.toString('base64')}`;
  });
  // No content security policy stops these from making a connection, which would tell the sender that the mail is open.
  const inert = inlined.replace(/<(link|meta|base|i?frame|object|embed)(?=[\s/>])/gi, '<x-$1');
  return `<!doctype html><base target="_blank"><style>${STYLE}</style>${inert}`;
}
