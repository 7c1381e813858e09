import { pipeline, Readable } from 'node:stream';
import { compile } from 'html-to-text';
import { type AttachmentStream, MailParser, type MessageText } from 'mailparser';
import { type Bytes, collect } from '../util/bytes.js';
import type { Attachment } from './message.js';

export interface ParsedAttachment extends Attachment {
  /** What the HTML calls it, after `cid:`. */
  contentId: string | undefined;
  content: Buffer | undefined;
}

export interface Parsed {
  /** Made from the HTML if there is no text part. */
  text: string;
  html: string | undefined;
  attachments: ParsedAttachment[];
}

/** HTML beyond this is left out of the text made from it, which takes about a second for each megabyte. */
const MAX_HTML_TO_TEXT = 1_000_000;

const htmlToText = compile({
  wordwrap: false,
  limits: { maxDepth: 200 },
  selectors: [
    { selector: 'img', format: 'skip' },
    { selector: 'tr', format: 'block', options: { leadingLineBreaks: 1, trailingLineBreaks: 1 } },
    ...['td', 'th'].map((selector) => ({ selector, format: 'inlineSurround', options: { prefix: '', suffix: ' ' } })),
    ...[1, 2, 3, 4, 5, 6].map((level) => ({ selector: `h${level}`, options: { uppercase: false } })),
  ],
});

/** Decodes a message. Only the attachments that `keeps` asks for, by position, are held in memory. */
export async function parseMessage(bytes: Bytes, keeps: (position: number) => boolean): Promise<Parsed> {
  const parser = new MailParser({
    skipHtmlToText: true,
    skipTextToHtml: true,
    skipTextLinks: true,
    skipImageLinks: true,
  });
  const parsed: Parsed = { text: '', html: undefined, attachments: [] };
  const pieces: AsyncIterable<AttachmentStream | MessageText> = pipeline(
    Readable.from(bytes, { objectMode: false }),
    parser,
    () => undefined,
  );
  for await (const piece of pieces) {
    if (piece.type === 'text') {
      parsed.html = typeof piece.html === 'string' ? piece.html : undefined;
      parsed.text =
        piece.text?.trim() || !parsed.html
          ? (piece.text ?? '')
          : htmlToText(parsed.html.slice(0, MAX_HTML_TO_TEXT)).replace(/ +$/gm, '');
      continue;
    }
    const stream = piece.content as Readable;
    const content = keeps(parsed.attachments.length) ? await collect(stream) : undefined;
    let size = content?.length ?? 0;
    if (!content) for await (const chunk of stream as Bytes) size += chunk.length;
    parsed.attachments.push({
      name: piece.filename ?? '',
      type: piece.contentType,
      size,
      contentId: piece.cid,
      content,
    });
    piece.release?.();
  }
  return parsed;
}
