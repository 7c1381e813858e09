// Cuts a message into its MIME parts (RFC 2046 §5.1). Every byte comes out again, once and in order.

import type { Bytes } from '../../util/bytes.js';
import { parsedInTurns } from '../../util/turns.js';
import { allowGuesses } from '../charset.js';
import { FIELD_START, MAX_DELIMITER_GUESSES, parseFields, serializeFields } from '../fields.js';
import { describingFields, isOverlong, MAX_DESCRIBING_BYTES } from './mend.js';
import { Part } from './part.js';

export interface MimeLimits {
  mimeParts: number;
  mimeDepth: number;
}

export class MimeLimitError extends Error {}

export interface Splitting {
  /** The ingress has applied the user's limits, so the default only bounds the work. */
  limits?: MimeLimits | undefined;
  /** For header text that is not UTF-8. */
  charsets?: readonly string[] | undefined;
  /** Leaves an attached message in one piece. */
  shallow?: boolean;
}

/** A multipart's `body` is its preamble. Its delimiters and epilogue are `between`. An `end` has no bytes. */
export interface Piece {
  kind: 'head' | 'body' | 'between' | 'end';
  part: Part;
  bytes: Buffer;
}

const AFTER_INGRESS: MimeLimits = { mimeParts: 100_000, mimeDepth: 500 };
const MAX_HEAD = 2 ** 20;
const MAX_DELIMITER = 1200;
const LOOK_AHEAD = 1024;
const SLICE = 2 ** 16;
const [CR, LF, DASH] = [0x0d, 0x0a, 0x2d];
const NONE: Buffer = Buffer.alloc(0);

const bytesOfLines = (lines: string[]): Buffer => Buffer.from(lines.join(''), 'latin1');

/** How many lines are a part's header. Text may follow it with no blank line, but so may a badly folded field. */
function countHeaderLines(lines: string[]): number {
  const isHeader = (line: string, index: number): boolean =>
    FIELD_START.test(line) || /^\r*\n$/.test(line) || (index > 0 && /^([ \t]|[\w*-]+=[^=\s])/.test(line));
  const stray = lines.findIndex((line, index) => !isHeader(line, index));
  if (stray < 0 || lines.slice(stray).some((line) => /^content-[\w-]+\s*:/i.test(line))) return lines.length;
  return lines.slice(0, stray).some((line) => /^content-/i.test(line)) ? stray : 0;
}

export class MimeSplitter {
  readonly #options: Splitting;
  readonly #open: Part[] = [];
  /** Those of the open parts whose closing delimiter has not come. */
  #awaited: Part[] = [];
  /** Boundaries that a body uses and its header does not declare. The declared ones count too. */
  readonly #guessed = new WeakMap<Part, string>();
  #pieces: Piece[] = [];
  #held = NONE;
  #atLineStart = true;
  /** While a header is being read. */
  #head: { lines: string[]; size: number; guesses: number } | undefined = { lines: [], size: 0, guesses: 0 };
  /** A part whose header is held back until the start of its body has been seen. */
  #unsettled: Part | undefined;
  #declared: Part | undefined;
  #parts = 0;
  readonly #guesses = allowGuesses();

  constructor(options: Splitting = {}) {
    this.#options = options;
  }

  /** Throws MimeLimitError. */
  add(chunk: Buffer): Piece[] {
    for (let at = 0; at < chunk.length; at += SLICE) {
      const slice = chunk.subarray(at, at + SLICE);
      this.#held = this.#held.length > 0 ? Buffer.concat([this.#held, slice]) : slice;
      while (this.#head ? this.#readHead(false) : this.#readBody(false));
    }
    return this.#pieces.splice(0);
  }

  end(): Piece[] {
    while (this.#head ? this.#readHead(true) : this.#readBody(true));
    this.#closeUpTo(undefined);
    return this.#pieces.splice(0);
  }

  /** A uuencoded file counts as a part too. */
  countPart(): void {
    const { mimeParts } = this.#options.limits ?? AFTER_INGRESS;
    if (++this.#parts > mimeParts) throw new MimeLimitError(`There are more than ${mimeParts} MIME parts`);
  }

  /** Takes one line. False if it needs more input. */
  #readHead(isLast: boolean): boolean {
    const head = this.#head ?? { lines: [], size: 0, guesses: 0 };
    const end = this.#held.indexOf(LF) + 1;
    if (end === 0 && !isLast && this.#held.length < MAX_DELIMITER) return false;
    const line = this.#held.toString('latin1', 0, end || this.#held.length);
    const unfinished = head.lines.at(-1)?.endsWith('\n') === false;
    const isOwnDelimiter = (): boolean =>
      head.guesses++ < MAX_DELIMITER_GUESSES && this.#boundaryIn(head.lines) === line.slice(2).trimEnd();
    if (line === '' || (!unfinished && line.startsWith('--') && (this.#ownerOf(line) || isOwnDelimiter())))
      return this.#startPart(head.lines);
    this.#held = this.#held.subarray(line.length);
    head.lines.push(unfinished ? head.lines.pop() + line : line);
    head.size += Math.max(line.length, 64);
    if (!unfinished && /^\r{0,3}\n$/.test(line)) return this.#startPart(head.lines);
    if (head.size <= MAX_HEAD || (this.#open.length === 0 && head.size <= 32 * MAX_HEAD)) return true;
    if (countHeaderLines(head.lines) < head.lines.length) return this.#startPart(head.lines, true);
    throw new MimeLimitError("A MIME part's header is larger than 1 MB");
  }

  /** The boundary that an unfinished header declares. Its Content-Type is parsed once, however often this is asked. */
  #boundaryIn(lines: string[]): string | undefined {
    const fields = describingFields(parseFields(bytesOfLines(lines), [], { left: 0 }));
    const type = serializeFields(fields.filter(({ name, raw }) => name === 'content-type' && /multipart/i.test(raw)));
    if (!this.#declared?.head.equals(type)) this.#declared = new Part(type, undefined, [], { left: 0 });
    return this.#declared.boundary;
  }

  #startPart(lines: string[], mayBeText = this.#open.at(-1)?.isMultipart): true {
    const { limits: { mimeDepth } = AFTER_INGRESS, charsets, shallow } = this.#options;
    const count = mayBeText ? countHeaderLines(lines) : lines.length;
    if (count < lines.length) this.#held = Buffer.concat([bytesOfLines(lines.slice(count)), this.#held]);
    const part = new Part(bytesOfLines(lines.slice(0, count)), this.#open.at(-1), charsets, this.#guesses);
    this.countPart();
    if (this.#options.limits && isOverlong(part.fields))
      throw new MimeLimitError(`A Content-Type or Content-Disposition is longer than ${MAX_DESCRIBING_BYTES} bytes`);
    if (part.depth > mimeDepth) throw new MimeLimitError(`MIME parts are nested more than ${mimeDepth} deep`);
    if (part.parent) part.parent.children++;
    this.#open.push(part);
    if (part.isMultipart || part.encoding === 'x-uuencode') this.#unsettled = part;
    else this.#pieces.push({ kind: 'head', part, bytes: part.head });
    this.#head = part.enclosesMessage && !shallow ? { lines: [], size: 0, guesses: 0 } : undefined;
    this.#atLineStart = true;
    return true;
  }

  /** The body's first lines may give a boundary or a file name that the header lacks. False if it needs more input. */
  #settle(part: Part, isLast: boolean): boolean {
    if (this.#held.length < LOOK_AHEAD && !isLast) return false;
    const start = this.#held.toString('latin1', 0, LOOK_AHEAD);
    if (part.isMultipart) {
      const [line = '', found] = /^--(\S.{0,200}?)[ \t\r]*\ncontent-[\w-]+:/im.exec(start) ?? [];
      const isOuter = (): boolean => this.#ownerOf(line.split('\n')[0] ?? '') !== undefined;
      if (found && !(part.boundary && start.includes(`--${part.boundary}`)) && !isOuter())
        this.#guessed.set(part, found);
      if (part.boundary || this.#guessed.has(part)) this.#awaited.push(part);
    } else {
      const [, name = ''] = /^\s*begin +[0-7]{3,4} +(?:.*[/\\])?(\S.*)/.exec(start) ?? [];
      // A text keeps its place, unless the name says that it is a file.
      if (/\.(?!txt$)\w+$/i.test(name.trim()) || !part.type.startsWith('text/')) part.name ||= name.trim();
    }
    this.#pieces.push({ kind: 'head', part, bytes: part.head });
    this.#unsettled = undefined;
    return true;
  }

  /** A delimiter of any open multipart ends all that is inside it, closed or not. */
  #ownerOf(line: string): Part | undefined {
    if (line.length > MAX_DELIMITER) return undefined;
    const text = line.slice(2).trimEnd();
    const closed = text.endsWith('--') ? text.slice(0, -2) : text;
    const owner = this.#awaited.findLast(({ boundary }) => boundary === text || boundary === closed);
    return (
      owner ?? this.#awaited.findLast((part) => this.#guessed.get(part) === text || this.#guessed.get(part) === closed)
    );
  }

  /** Takes all up to the next delimiter, and that too. False if there is none. */
  #readBody(isLast: boolean): boolean {
    const held = this.#held;
    if (this.#unsettled && !this.#settle(this.#unsettled, isLast)) return false;
    if (this.#awaited.length === 0) return this.#pass(held.length);
    const after = (from: number): number => held.indexOf('\n--', from) + 1 || -1;
    const first = this.#atLineStart && held[0] === DASH && held[1] === DASH ? 0 : after(0);
    for (let at = first; at >= 0; at = after(at)) {
      const end = held.indexOf(LF, at) + 1;
      if (end === 0 && !isLast && held.length - at <= MAX_DELIMITER) return this.#pass(this.#breakBefore(at));
      const line = held.toString('latin1', at, end || held.length);
      const owner = this.#ownerOf(line);
      if (owner) return this.#delimit(owner, line, at);
    }
    const lastLine = held.lastIndexOf(LF) + 1;
    if (isLast) return this.#pass(held.length);
    return this.#pass(held.length - lastLine < 2 ? this.#breakBefore(lastLine) : this.#beforeCrs(held.length));
  }

  #beforeCrs(end: number): number {
    let at = end;
    while (end - at < 3 && this.#held[at - 1] === CR) at--;
    return at;
  }

  /** The line end before a delimiter belongs to the delimiter. */
  #breakBefore(lineStart: number): number {
    return lineStart === 0 ? 0 : this.#beforeCrs(lineStart - 1);
  }

  #pass(length: number): false {
    const part = this.#open.at(-1);
    if (length === 0 || !part) return false;
    this.#pieces.push({ kind: part.children > 0 ? 'between' : 'body', part, bytes: this.#held.subarray(0, length) });
    this.#held = this.#held.subarray(length);
    this.#atLineStart = false;
    return false;
  }

  #delimit(owner: Part, line: string, at: number): true {
    const start = this.#breakBefore(at);
    this.#pass(start);
    this.#closeUpTo(owner);
    const length = at - start + line.length;
    this.#pieces.push({ kind: 'between', part: owner, bytes: this.#held.subarray(0, length) });
    this.#held = this.#held.subarray(length);
    this.#atLineStart = true;
    if ([owner.boundary, this.#guessed.get(owner)].includes(line.slice(2).trimEnd()))
      this.#head = { lines: [], size: 0, guesses: 0 };
    else if (owner.children > 0) this.#awaited.pop();
    return true;
  }

  #closeUpTo(owner: Part | undefined): void {
    for (let part = this.#open.at(-1); part && part !== owner; part = this.#open.at(-1)) {
      this.#open.pop();
      if (this.#awaited.at(-1) === part) this.#awaited.pop();
      if (part.isMultipart && part.children === 0) part.type = 'text/plain';
      this.#pieces.push({ kind: 'end', part, bytes: NONE });
    }
  }
}

export async function* piecesOf(bytes: Bytes, options?: Splitting): AsyncGenerator<Piece> {
  const splitter = new MimeSplitter(options);
  const pieces: Piece[] = [];
  for await (const _ of parsedInTurns(bytes, (slice) => pieces.push(...splitter.add(slice)))) yield* pieces.splice(0);
  yield* splitter.end();
}
