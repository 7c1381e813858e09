// Finds the files in a text that a script made with `uuencode file name | mail`.

import libmime from 'libmime';
import { isAscii } from '../address.js';
import { allowGuesses, decodeText, type Guesses } from '../charset.js';
import type { Attachment } from '../message.js';
import { fromUuLine } from '../transfer-encoding.js';

/** A stretch of the text, as Latin-1. If it is part of a file, it comes with the bytes that it stands for. */
export interface Stretch {
  written: string;
  file?: Attachment;
  data?: Buffer;
}

const BEGIN = /^begin(-base64)? +[0-7]{3,4} +(\S.*)$/;
const MAX_LINE = 1000;

const fromBase64Line = (line: string): Buffer | undefined =>
  /^[A-Za-z\d+/]+={0,2}$/.test(line) ? Buffer.from(line, 'base64') : undefined;

function fileNamed(written: string, guesses: Guesses): Attachment {
  const skipsGuess = !isAscii(written) && guesses.left-- <= 0;
  const path = decodeText(Buffer.from(written, 'latin1'), undefined, { skipsGuess }).trim();
  return { name: path.split(/[/\\]/).at(-1) ?? '', type: libmime.detectMimeType(path), size: 0 };
}

export class UuencodeFinder {
  #held = '';
  #inLongLine = false;
  /** `heading` is the `begin` line, until a line of data has shown that it is not prose. */
  #open: { name: string; file?: Attachment; decode: typeof fromUuLine; heading: string } | undefined;

  readonly #count: (() => void) | undefined;
  readonly #guesses: Guesses;

  /** `count` is told of each file, and may throw. */
  constructor(count?: () => void, guesses = allowGuesses()) {
    this.#guesses = guesses;
    this.#count = count;
  }

  /** A last call, with no chunk, gives the rest. */
  add(chunk?: Buffer): Stretch[] {
    const text = this.#held + (chunk?.toString('latin1') ?? '');
    const lastLine = text.lastIndexOf('\n') + 1;
    const end = chunk && text.length - lastLine < MAX_LINE ? lastLine : text.length;
    const ready = text.slice(0, end);
    this.#held = text.slice(end);
    const mayHaveFile = this.#open || ready.includes('begin');
    const stretches = mayHaveFile
      ? (ready.match(/[^\n]*\n|[^\n]+/g) ?? []).flatMap((line, index) => this.#line(line, index === 0))
      : [{ written: ready }];
    if (ready) this.#inLongLine = !ready.endsWith('\n');
    return !chunk && this.#open?.heading ? [...stretches, { written: this.#open.heading }] : stretches;
  }

  #line(written: string, isFirst: boolean): Stretch[] {
    const line = written.replace(/\r{0,3}\n$/, '');
    if (!this.#open) {
      const [, base64, name] = (!(isFirst && this.#inLongLine) && BEGIN.exec(line)) || [];
      if (!name) return [{ written }];
      this.#open = { name, decode: base64 ? fromBase64Line : fromUuLine, heading: written };
      return [];
    }
    const open = this.#open;
    const { decode, heading } = open;
    const isEnd = /^(end|====)\s*$/.test(line);
    const data = isEnd ? Buffer.alloc(0) : decode(line);
    const isProse = !data || (heading && (line === '' || (line.length < data.length && line[0] !== 'M')));
    if (isProse || isEnd) this.#open = undefined;
    else this.#open.heading = '';
    if (isProse) return [{ written: heading }, ...this.#line(written, false)];
    if (!open.file) this.#count?.();
    open.file ??= fileNamed(open.name, this.#guesses);
    open.file.size += data.length;
    return [{ written: heading + written, file: open.file, data }];
  }
}
