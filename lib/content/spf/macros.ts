// Turns an SPF domain-spec into a name to look up (RFC 7208 §7).

import { PermanentError } from './record.js';

/** No name in DNS is a quarter as long. */
const MAX_SPEC = 1000;
const MAX_NAME = 253;
const MACRO = /%\{([slodipvh])(\d{0,3})(r?)([.+,/_=-]*)\}|%(.?)/gi;
const LITERALS: Record<string, string> = { '%': '%', _: ' ', '-': '%20' };

/** §7.1: it ends in a macro, or in a label that could be a top-level domain. */
function hasSoundEnd(spec: string): boolean {
  const label = spec.slice(spec.lastIndexOf('.') + 1);
  return /(\}|%[%_-])$/.test(spec) || (label !== spec && /^(?!\d+$|-)[a-z\d-]+(?<!-)$/i.test(label));
}

const escaped = (text: string): string =>
  Buffer.from(text)
    .toString('latin1')
    .replace(/[^\w.~-]/g, (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase().padStart(2, '0')}`);

/** `values` are by macro letter. */
export function expandDomain(written: string, values: Record<string, string>): string {
  const spec = written.replace(/\.$/, '');
  if (spec.length > MAX_SPEC || !hasSoundEnd(spec)) throw new PermanentError();
  const expand = (_: string, letter = '', count = '', reversed = '', delimiters = '', literal = ''): string => {
    if (LITERALS[literal]) return LITERALS[literal];
    if (!letter || (count && Number(count) === 0)) throw new PermanentError();
    const dotted = [...new Set(delimiters || '.')].reduce(
      (text, each) => text.replaceAll(each, '\0'),
      values[letter.toLowerCase()] ?? '',
    );
    const parts = reversed ? dotted.split('\0').reverse() : dotted.split('\0');
    const value = parts.slice(-Number(count)).join('.');
    return letter === letter.toLowerCase() ? value : escaped(value);
  };
  const name = spec.replace(MACRO, expand).replace(/\.$/, '').toLowerCase();
  // §7.3: a name that is too long loses labels from the left.
  return name.length <= MAX_NAME ? name : name.slice(name.indexOf('.', name.length - MAX_NAME - 1) + 1);
}
