// Puts a message's text parts together, as a mail client shows them.

import libmime from 'libmime';
import { takingTurns } from '../../util/turns.js';
import { decodeText } from '../charset.js';
import type { Part } from './part.js';

export interface TextPart {
  part: Part;
  bytes: Buffer;
}

export interface Texts {
  /** What is there only as HTML is converted. */
  text: string;
  html: string | undefined;
}

/** HTML beyond this is left out of the text made from it, which takes about a second for each megabyte. */
const MAX_HTML_TO_TEXT = 1_000_000;
const SLICE = 2 ** 16;

/** The character set that HTML names inside itself. */
export const charsetInHtml = (bytes: Buffer): string[] =>
  /<(?:meta\s[^>]{0,200}?charset|\?xml[^>]{0,50}?encoding)\s*=\s*["']?([\w.:-]+)/i
    .exec(bytes.toString('latin1', 0, 4096))
    ?.slice(1) ?? [];

const isHtml = ({ part }: TextPart): boolean => part.type === 'text/html';

/** In slices, since millions of line ends at once would take seconds. */
async function withLf(text: string): Promise<string> {
  const giveWay = takingTurns();
  const slices: string[] = [];
  for (let at = 0, end = 0; at < text.length; at = end) {
    end = at + SLICE;
    for (let more = 0; more < 4 && text[end - 1] === '\r'; more++) end++;
    slices.push(
      text
        .slice(at, end)
        .split(/\r{0,3}\n|\r/)
        .join('\n'),
    );
    await giveWay();
  }
  return slices.join('');
}

async function decoded(each: TextPart, charsets: readonly string[]): Promise<string> {
  const { part, bytes } = each;
  const hints = [...(isHtml(each) ? charsetInHtml(bytes) : []), ...charsets];
  const text = await withLf(decodeText(bytes, part.charset, { charsets: hints }));
  return part.flowed ? libmime.decodeFlowed(text, part.flowed.delSp).replaceAll('\r\n', '\n') : text;
}

const asHtml = (text: string): string =>
  `<div style="white-space:pre-wrap">${text.replace(/[<>&]/g, (char) => `&#${char.charCodeAt(0)};`)}</div>`;

export async function textsOf(parts: TextPart[], charsets: readonly string[]): Promise<Texts> {
  // The parts under one multipart/alternative say the same thing.
  const sections = new Map<Part, { plain: string[]; html: string[] }>();
  const giveWay = takingTurns();
  for (const each of parts) {
    await giveWay();
    const owner = each.part.lineage.findLast(({ type }) => type === 'multipart/alternative') ?? each.part;
    const section = sections.get(owner) ?? { plain: [], html: [] };
    sections.set(owner, section);
    section[isHtml(each) ? 'html' : 'plain'].push(await decoded(each, charsets));
  }
  const [texts, pages]: [string[], string[]] = [[], []];
  const hasHtml = parts.some(isHtml);
  let room = MAX_HTML_TO_TEXT;
  for (const section of sections.values()) {
    await giveWay();
    const [plain, html] = [section.plain.join('\n'), section.html.join('<br/>\n')];
    if (hasHtml && (html || plain.trim())) pages.push(html || asHtml(plain));
    if (plain.trim() || !html) texts.push(plain);
    else {
      const { htmlToText } = await import('./html-to-text.js');
      texts.push(await htmlToText(html.slice(0, room)));
      room = Math.max(0, room - html.length);
    }
  }
  return { text: texts.filter(Boolean).join('\n'), html: hasHtml ? pages.join('<br/>\n') : undefined };
}
