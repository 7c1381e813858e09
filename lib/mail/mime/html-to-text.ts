import { compile, type DomNode, type FormatCallback } from 'html-to-text';
import { takingTurns } from '../../util/turns.js';

/** The parser's work grows with the square of the elements that are open, so it gets only so many tags at a time. */
const TAGS_AT_ONCE = 4000;
const MAX_INDENTS = 8;
/** Each level of a quotation or list copies all the lines within it, and makes each longer. */
const MANY_LINES = 20_000;
const LINE_END = /\n|&#0*10(?!\d)|&#x0*a(?![\da-f])|&NewLine/i;
/** A list's lines are indented by the width of its numbers. */
const SHORT_NUMBER = /^ ?-?\d{0,4} ?$/;
const INDENTED = new Map([
  ['blockquote', 'blockquote'],
  ['ul', 'unorderedList'],
  ['ol', 'orderedList'],
]);

const indentsAround = ({ parent }: DomNode): number =>
  parent ? indentsAround(parent) + Number(INDENTED.has(parent.name ?? '')) : 0;

const isIndented = (element: DomNode, most: number): boolean =>
  indentsAround(element) < most && SHORT_NUMBER.test(element.attribs?.start ?? '');

const indentingUpTo =
  (most: number): FormatCallback =>
  (element, walk, builder, options) => {
    if (isIndented(element, most))
      return builder.options.formatters?.[INDENTED.get(element.name ?? '') ?? '']?.(element, walk, builder, options);
    builder.openBlock({ leadingLineBreaks: 2 });
    for (const child of element.children) {
      if (child.name === 'li') builder.openBlock();
      walk([child], builder);
      if (child.name === 'li') builder.closeBlock();
    }
    builder.closeBlock({ trailingLineBreaks: 2 });
  };

const isInLink = ({ parent }: DomNode): boolean => Boolean(parent && (parent.name === 'a' || isInLink(parent)));

/** Each link looks at every word within it, so one inside another is only text. */
const outermostLink: FormatCallback = (element, walk, builder, options) =>
  builder.options.formatters?.[isInLink(element) ? 'inline' : 'anchor']?.(element, walk, builder, options);

const converterFor = (indents: number, ruleLength: number): ((html: string) => string) =>
  compile({
    wordwrap: false,
    limits: { maxDepth: 200 },
    formatters: { indented: indentingUpTo(indents), outermostLink },
    selectors: [
      { selector: 'a', format: 'outermostLink' },
      { selector: 'img', format: 'skip' },
      { selector: 'hr', options: { length: ruleLength } },
      { selector: 'tr', format: 'block', options: { leadingLineBreaks: 1, trailingLineBreaks: 1 } },
      ...['td', 'th'].map((selector) => ({ selector, format: 'inlineSurround', options: { prefix: '', suffix: ' ' } })),
      ...[1, 2, 3, 4, 5, 6].map((level) => ({ selector: `h${level}`, options: { uppercase: false } })),
      ...[...INDENTED.keys()].map((selector) => ({ selector, format: 'indented' })),
    ],
  });

const convertFully = converterFor(MAX_INDENTS, 40);
/** Its text is never much longer than the HTML. */
const convertBarely = converterFor(0, 3);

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
    const text = html.split(LINE_END, MANY_LINES).length < MANY_LINES ? convertFully(html) : undefined;
    return text !== undefined && text.length <= 2 * html.length + 1000 ? text : convertBarely(html);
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
