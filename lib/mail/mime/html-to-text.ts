import { compile, type DomNode, type FormatCallback } from 'html-to-text';
import { takingTurns } from '../../util/turns.js';

/** The parser's work grows with the square of the elements that are open, so it gets only so many tags at a time. */
const TAGS_AT_ONCE = 4000;
/** Each level of a quotation or list copies all the lines within it, so a long text is indented less. */
const MANY_LINES = 20_000;
const INDENTED = new Map([
  ['blockquote', 'blockquote'],
  ['ul', 'unorderedList'],
  ['ol', 'orderedList'],
]);

const indentsAround = ({ parent }: DomNode): number =>
  parent ? indentsAround(parent) + Number(INDENTED.has(parent.name ?? '')) : 0;

const indentingUpTo =
  (most: number): FormatCallback =>
  (element, walk, builder, options) => {
    const format = (indentsAround(element) < most && INDENTED.get(element.name ?? '')) || 'block';
    builder.options.formatters?.[format]?.(element, walk, builder, options);
  };

const isInLink = ({ parent }: DomNode): boolean => Boolean(parent && (parent.name === 'a' || isInLink(parent)));

/** Each link looks at every word within it, so one inside another is only text. */
const outermostLink: FormatCallback = (element, walk, builder, options) =>
  builder.options.formatters?.[isInLink(element) ? 'inline' : 'anchor']?.(element, walk, builder, options);

const converterFor = (indents: number): ((html: string) => string) =>
  compile({
    wordwrap: false,
    limits: { maxDepth: 200 },
    formatters: { indented: indentingUpTo(indents), outermostLink },
    selectors: [
      { selector: 'a', format: 'outermostLink' },
      { selector: 'img', format: 'skip' },
      { selector: 'tr', format: 'block', options: { leadingLineBreaks: 1, trailingLineBreaks: 1 } },
      ...['td', 'th'].map((selector) => ({ selector, format: 'inlineSurround', options: { prefix: '', suffix: ' ' } })),
      ...[1, 2, 3, 4, 5, 6].map((level) => ({ selector: `h${level}`, options: { uppercase: false } })),
      ...[...INDENTED.keys()].map((selector) => ({ selector, format: 'indented' })),
    ],
  });

const [convertShort, convertLong] = [converterFor(8), converterFor(1)];

/** Cuts where a line starts anyway, if such a place comes soon enough. */
function* portionsOf(html: string): Generator<string> {
  let [start, tags] = [0, 0];
  for (const { index, 1: block } of html.matchAll(/<(?:(tr|p|div|br)[\s/>])?/gi)) {
    if (++tags < (block ? TAGS_AT_ONCE / 2 : TAGS_AT_ONCE)) continue;
    yield html.slice(start, index);
    [start, tags] = [index, 0];
  }
  yield html.slice(start);
}

function convertPortion(html: string): string {
  try {
    return (html.split('\n').length > MANY_LINES ? convertLong : convertShort)(html);
  } catch {
    // The library throws on some valid HTML, such as a list in Roman numerals from 10,000. The mail must still arrive.
    return html.replace(/(?:<[^<>]*>)+/g, ' ').trim();
  }
}

export async function htmlToText(html: string): Promise<string> {
  const giveWay = takingTurns();
  const texts: string[] = [];
  for (const portion of portionsOf(html)) {
    // Only what is in a body is converted, if there is one.
    texts.push(convertPortion(texts.length > 0 ? `<body>${portion}` : portion).replace(/(?<! ) +$/gm, ''));
    await giveWay();
  }
  return texts.filter(Boolean).join('\n');
}
