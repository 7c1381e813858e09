// Reads a command's arguments by the grammar of RFC 9051 §9. The text is Latin-1, one character for each byte.

/** A tagged BAD. */
export class BadError extends Error {}
/** A tagged NO. Its text may begin with a response code. */
export class NoError extends Error {}

const MAX_NESTING = 100;
const MAX_LIST_ITEMS = 1000;
const MAX_RANGES = 100_000;
const MAX_NUMBER = 2 ** 32 - 1;

/** Each range is in the order written. `*` is Infinity. */
export type Ranges = [number, number][];
/** `$` is the saved result of a search (RFC 9051 §6.4.4.1). */
export type MessageSet = Ranges | '$';

export const fromUtf8 = (bytes: string): string => Buffer.from(bytes, 'latin1').toString();

export class Scanner {
  readonly #text: string;
  #at = 0;
  #depth = 0;
  #ranges = 0;

  constructor(text: string) {
    this.#text = text;
  }

  /** Takes what a sticky pattern matches here, if it does. */
  take(pattern: RegExp): string | undefined {
    pattern.lastIndex = this.#at;
    const [found] = pattern.exec(this.#text) ?? [];
    this.#at += found?.length ?? 0;
    return found;
  }

  sees(pattern: RegExp): boolean {
    pattern.lastIndex = this.#at;
    return pattern.test(this.#text);
  }

  expect(pattern: RegExp, what: string): string {
    const found = this.take(pattern);
    if (found === undefined) throw new BadError(`Expected ${what}`);
    return found;
  }

  space(): this {
    this.expect(/ +/y, 'another argument');
    return this;
  }

  /** Takes the space before another argument, if there is one. */
  more(): boolean {
    return this.take(/ +(?=[^ )])/y) !== undefined;
  }

  end(): void {
    this.expect(/ *$/y, 'the end of the command');
  }

  /** A name of the protocol's, in upper case. */
  word(): string {
    return this.expect(/[a-z][a-z\d.=-]*/iy, 'a keyword').toUpperCase();
  }

  number(most = MAX_NUMBER): number {
    const value = Number(this.expect(/\d{1,19}/y, 'a number'));
    if (value > most) throw new BadError('That number is too large');
    return value;
  }

  modseq(): number {
    return this.number(Number.POSITIVE_INFINITY);
  }

  /** An atom, a quoted string or a literal. An atom may have wildcards, and bytes that the grammar leaves out. */
  string(): string {
    const length = this.take(/~?\{\d+\+?\}\r\n/y);
    if (length) {
      const start = this.#at;
      this.#at += Number(length.replace(/\D/g, ''));
      return this.#text.slice(start, this.#at);
    }
    if (!this.sees(/"/y)) return this.expect(/[^\0- "(){\x7f]+/y, 'a string');
    const start = this.#at + 1;
    let end = start;
    while (end < this.#text.length && this.#text[end] !== '"') end += this.#text[end] === '\\' ? 2 : 1;
    if (end >= this.#text.length) throw new BadError('A quoted string has no end');
    this.#at = end + 1;
    return this.#text.slice(start, end).replace(/\\(["\\])/g, '$1');
  }

  flag(): string {
    return this.expect(/\\?[^\0- "(){\\%*\]\x7f]+/y, 'a flag');
  }

  list<T>(item: () => T): T[] {
    this.expect(/\( */y, 'a list in parentheses');
    const items: T[] = [];
    for (let more = !this.sees(/\)/y); more; more = this.more())
      if (items.push(this.nested(item)) > MAX_LIST_ITEMS)
        throw new BadError(`A list has up to ${MAX_LIST_ITEMS} items`);
    this.expect(/ *\)/y, 'a closing parenthesis');
    return items;
  }

  /** A list, or one item with no parentheses. */
  oneOrList<T>(item: () => T): T[] {
    return this.sees(/\(/y) ? this.list(item) : [item()];
  }

  nested<T>(item: () => T): T {
    if (++this.#depth > MAX_NESTING) throw new BadError(`Arguments are nested more than ${MAX_NESTING} deep`);
    const value = item();
    this.#depth--;
    return value;
  }

  set(): MessageSet {
    if (this.take(/\$/y)) return '$';
    const ranges = this.expect(/[\d*][\d*:,]*/y, 'a set of messages').split(',');
    this.#ranges += ranges.length;
    if (this.#ranges > MAX_RANGES) throw new BadError(`A command may have at most ${MAX_RANGES} ranges of messages`);
    return ranges.map((range) => {
      const ends = range
        .split(':')
        .map((end) => (end === '*' ? Number.POSITIVE_INFINITY : /^\d+$/.test(end) ? Number(end) : 0));
      const [first = 0, last = first] = ends;
      if (ends.length > 2 || ends.some((end) => end === 0 || (end > MAX_NUMBER && end < Number.POSITIVE_INFINITY)))
        throw new BadError('That is no set of messages');
      return [first, last];
    });
  }
}
