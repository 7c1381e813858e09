// Mail is untrusted, so each value is escaped for the place where it lands.
import type { RequestSettings } from '../../config/request.js';
import { fill } from '../../mail/template.js';
import { collect } from '../../util/bytes.js';
import { asJsonString, encodedInTurns, jsonOf, mapped, type Slices } from '../../util/text-slices.js';

export type Values = (name: string) => string;

const DOTS = /(?<=^|[/\\])\.+(?=$|[/\\;])/g;

/** Some servers decode a path before they resolve it, so not even an encoded `..` may stand alone. */
const inPath = (value: string): string => encodeURIComponent(value.replace(DOTS, (dots) => '_'.repeat(dots.length)));

/** Of one value in a URL or a header. No server takes so much there. */
const MAX_SHORT_VALUE = 100_000;

/** For an escape that needs to see all of a value. */
const whole = (convert: (value: string) => string = String) =>
  function* (value: Slices): Slices {
    let text = '';
    for (const slice of value) {
      text += slice;
      if (text.length >= MAX_SHORT_VALUE) break;
      yield '';
    }
    yield convert(text.slice(0, MAX_SHORT_VALUE).replace(/\p{Surrogate}$/u, ''));
  };

const joined = async (slices: Slices): Promise<string> => String(await collect(encodedInTurns(slices)));

const inForm = (value: Slices): Slices => mapped(value, encodeURIComponent);

const inXml = (value: Slices): Slices =>
  mapped(value, (slice) =>
    slice.replace(/[^\P{Cc}\t\r\n]/gu, ' ').replace(/[<>&"']/g, (char) => `&#${char.charCodeAt(0)};`),
  );

function* inCsv(value: Slices): Slices {
  let isStart = true;
  yield '"';
  for (const slice of value) {
    yield (isStart ? slice.replace(/^[=+@\t\r-]/, "'$&") : slice).replaceAll('"', '""');
    isStart &&= slice === '';
  }
  yield '"';
}

function inText(contentType: string): ((value: Slices) => Slices) | undefined {
  if (/json/i.test(contentType)) return asJsonString;
  if (/urlencoded/i.test(contentType)) return inForm;
  if (/xml|html/i.test(contentType)) return inXml;
  return /csv/i.test(contentType) ? inCsv : undefined;
}

export async function fillHeader(template: string, values: Values, encoding?: 'percent' | 'rfc2047'): Promise<string> {
  const text = (await joined(fill(template, values, whole()))).replace(/\p{Cc}/gu, ' ').trim();
  if (encoding !== 'rfc2047') return text.replace(/[^ -~]+/gu, encodeURIComponent);
  // Text that only looks like an encoded word is encoded too, so that it comes out as it was.
  return /[^ -~]|=\?/.test(text) ? `=?UTF-8?B?${Buffer.from(text).toString('base64')}?=` : text;
}

export const fillJson = (json: unknown, values: Values): Slices => jsonOf(json, (template) => fill(template, values));

function* pairs(fields: Record<string, string>, values: Values, limited?: (value: Slices) => Slices): Slices {
  for (const [position, [name, template]] of Object.entries(fields).entries()) {
    yield `${position > 0 ? '&' : ''}${encodeURIComponent(name)}=`;
    yield* inForm(fill(template, values, limited));
  }
}

export async function fillUrl(template: string, { path, query = {} }: RequestSettings, values: Values): Promise<URL> {
  const [, origin = '', rest = ''] = /^(https?:\/\/[^/?#]*)(.*)$/is.exec(template) ?? [];
  // The template is cut only after it is filled, when no value has a "?" left, since a slice may have one.
  const marked = whole((value) => `\0${encodeURIComponent(value)}\0`);
  const [ownPath = '', ownQuery = ''] = (await joined(fill(rest, values, marked))).split(/\?(.*)/s);
  const base = ownPath.replace(/\0([^\0]*)\0/g, (_, value: string) => inPath(decodeURIComponent(value)));
  const added = path === undefined ? undefined : await joined(fill(path, values, whole(inPath)));
  const url = new URL(origin);
  const full = added === undefined ? base : path?.startsWith('/') ? added : `${base.replace(/\/$/, '')}/${added}`;
  // The template's own dots could join up, around an empty value.
  url.pathname = full.replace(/(?<=^|\/)\.\.?(?=$|\/)/g, '_');
  url.search = [ownQuery.replaceAll('\0', ''), await joined(pairs(query, values, whole()))].filter(Boolean).join('&');
  return url;
}

/** The body, if the request has a template for it. */
export function fillBody(
  { json, form, text }: RequestSettings,
  values: Values,
  contentType = 'text/plain; charset=utf-8',
): { type: string; text: Slices } | undefined {
  if (json !== undefined) return { type: 'application/json', text: fillJson(json, values) };
  if (form) return { type: 'application/x-www-form-urlencoded', text: pairs(form, values) };
  return text === undefined ? undefined : { type: contentType, text: fill(text, values, inText(contentType)) };
}
