// Flags and keywords. A keyword is an atom, so what a label has besides is written in modified UTF-7, as Thunderbird
// writes its tags: `Büro` is `B&APw-ro`, and `to file` is `to&ACA-file`.

import { bitOf, type Marks, SYSTEM_FLAGS } from '../../lib/mailbox/changes.js';
import { BadError, fromUtf8, NoError } from './scanner.js';

const MAX_LABELS = 50;
const MAX_LABEL = 64;
const NOT_ATOM = /[^!#$&'+-[^-z|-~]+/g;
const ENCODED = /&([A-Za-z\d+,]*)-/g;

const tooLong = (): NoError => new NoError(`[LIMIT] A keyword has up to ${MAX_LABEL} characters`);

const encoded = (run: string): string =>
  `&${Buffer.from(run, 'utf16le').swap16().toString('base64').replace(/=+$/, '').replaceAll('/', ',')}-`;

function decoded(keyword: string): string {
  return keyword.replace(ENCODED, (whole, base64: string) => {
    const bytes = Buffer.from(base64.replaceAll(',', '/'), 'base64');
    if (base64 === '') return '&';
    return bytes.length % 2 === 0 ? bytes.swap16().toString('utf16le') : whole;
  });
}

/** An atom stays as it is, unless it would read as the keyword of another label. */
function keywordOf(label: string): string {
  const other = decoded(label);
  if (label.search(NOT_ATOM) < 0 && (other === label || keywordOf(other) !== label)) return label;
  return label.replaceAll('&', '&-').replace(NOT_ATOM, encoded);
}

/** Keywords have no case, so one that a client has changed still finds the label that it came from. */
export class Labels {
  readonly all = new Set<string>();
  readonly #byKeyword = new Map<string, string>();

  add(label: string): void {
    if (this.all.has(label)) return;
    this.all.add(label);
    const keyword = keywordOf(label);
    if (!this.find(keyword)) this.#byKeyword.set(keyword.toLowerCase(), label);
  }

  find(keyword: string): string | undefined {
    return this.#byKeyword.get(keyword.toLowerCase());
  }
}

export function labelOf(keyword: string, known: Labels): string {
  // Encoding makes a label six times as long at most.
  if (keyword.length > 6 * MAX_LABEL) throw tooLong();
  const found = known.find(keyword);
  if (found) return found;
  const label = decoded(keyword);
  return keywordOf(label) === keyword && !/\p{Cc}/u.test(label) ? label : fromUtf8(keyword);
}

export function readMarks(written: string[], known = new Labels()): Marks {
  if (written.length > 4 * MAX_LABELS) throw new NoError(`[LIMIT] A message has up to ${MAX_LABELS} keywords`);
  let flags = 0;
  const given = new Labels();
  for (const flag of written) {
    const system = SYSTEM_FLAGS.find((each) => each.toLowerCase() === flag.toLowerCase());
    if (system) flags |= bitOf(system);
    else if (!flag.startsWith('\\')) given.add(known.find(flag) ?? labelOf(flag, given));
    // A client that copies mail from another server may pass \Recent on.
    else if (flag.toLowerCase() !== '\\recent') throw new BadError('That is no flag that can be set');
  }
  const labels = [...given.all];
  if (labels.some(({ length }) => length > MAX_LABEL)) throw tooLong();
  return checked({ flags, labels });
}

export function checked(marks: Marks): Marks {
  if (marks.labels.length > MAX_LABELS) throw new NoError(`[LIMIT] A message has up to ${MAX_LABELS} keywords`);
  return marks;
}

export function flagList({ flags, labels }: Marks, ...more: string[]): string {
  return `(${[...SYSTEM_FLAGS.filter((flag) => flags & bitOf(flag)), ...labels.map(keywordOf), ...more].join(' ')})`;
}
