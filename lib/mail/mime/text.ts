// Puts a message's text parts together, as a mail client shows them.

import libmime from 'libmime';
import { mapSlices, takingTurns } from '../../util/turns.js';
import { decodeTextInTurns } from '../charset.js';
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

/** The character set that HTML names inside itself. */
export const charsetInHtml = (bytes: Buffer): string[] =>
  /<(?:meta\s[^>]{0,200}?charset|\?xml[^>]{0,50}?encoding)\s*=\s*["']?([\w.:-]+)/i
    .exec(bytes.toString('latin1', 0, 4096))
    ?.slice(1) ?? [];

const isHtml = ({ part }: TextPart): boolean => part.type === 'text/html';

/** In slices, since millions of line ends at once would take seconds. */
async function withLf(text: string): Promise<string> {
  const convert = (slice: string): string => slice.split(/\r{0,3}\n|\r/).join('\n');
  const slices = await mapSlices(text, (following) => following.search(/[^\r]/) + 1, convert);
  return slices.join('');
}

/** RFC 3676 §4.2. A slice ends with a paragraph, or else with a line. */
async function unwrapped(text: string, delSp: boolean): Promise<string> {
  const cutIn = (following: string): number => following.search(/(?<=[^ \n>])\n/) + 1 || following.indexOf('\n') + 1;
  const unwrap = (slice: string): string => libmime.decodeFlowed(slice, delSp).replaceAll('\r\n', '\n');
  // Libmime drops the last line end, so a letter stands in for the text that follows.
  const convert = (slice: string, isLast: boolean): string =>
    isLast ? unwrap(slice) : unwrap(`${slice}x`).slice(0, -1);
  return (await mapSlices(text, cutIn, convert)).join('');
}

async function decoded(each: TextPart, charsets: readonly string[]): Promise<string> {
  const { part, bytes } = each;
  const hints = [...(isHtml(each) ? charsetInHtml(bytes) : []), ...charsets];
  const text = await withLf(await decodeTextInTurns(bytes, part.charset, { charsets: hints }));
  return part.flowed ? unwrapped(text, part.flowed.delSp) : text;
}

async function asHtml(text: string): Promise<string> {
  const escaped = (slice: string): string => slice.replace(/[<>&]/g, (char) => `&#${char.charCodeAt(0)};`);
  return `<div style="white-space:pre-wrap">${(await mapSlices(text, () => 0, escaped)).join('')}</div>`;
}

export async function textsOf(parts: TextPart[], charsets: readonly string[], textOnly = false): Promise<Texts> {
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
  const hasHtml = !textOnly && parts.some(isHtml);
  let room = MAX_HTML_TO_TEXT;
  for (const section of sections.values()) {
    await giveWay();
    const [plain, html] = [section.plain.join('\n'), section.html.join('<br/>\n')];
    if (hasHtml && (html || plain.trim())) pages.push(html || (await asHtml(plain)));
    if (plain.trim() || !html) texts.push(plain);
    else {
      const { htmlToText } = await import('./html-to-text.js');
      texts.push(await htmlToText(html.slice(0, room)));
      room = Math.max(0, room - html.length);
    }
  }
  return { text: texts.filter(Boolean).join('\n'), html: hasHtml ? pages.join('<br/>\n') : undefined };
}
