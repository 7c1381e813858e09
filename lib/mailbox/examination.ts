// What is learned of a message while it is stored in a box: its outline, what a list shows of it, and its words.

import type { Words } from '../backend/backend.js';
import { decodedValue, type Field, labelOf, ownFields, withCharsets } from '../mail/fields.js';
import { withEnclosed } from '../mail/message.js';
import { MessageReader, readMessage } from '../mail/mime/reader.js';
import type { Piece } from '../mail/mime/splitter.js';
import { readAuthors } from '../mail/originator.js';
import { type Bytes, bytesOf } from '../util/bytes.js';
import { inTurns, takingTurns } from '../util/turns.js';
import type { Details } from './letters.js';
import { Outliner } from './outline.js';

/** Of each kind of text. Search reads a message that has more. */
const MAX_INDEXED = 32_000;
const MAX_TEXT_BYTES = 512 * 1024;
const MAX_STORED_OUTLINE = 40_000;

/** Search ignores case, accents' composition and line breaks. */
export const searchable = (text: string): string =>
  text
    .normalize('NFC')
    .toLowerCase()
    .replace(/[\s\0]+/g, ' ')
    .replace(/\p{Surrogate}/gu, '\ufffd');

/** RFC 5322 §4.4 lets comments and spaces stand inside an address, so such a field is given without them too. */
export function searchableValue(each: Field): string {
  const value = decodedValue(each);
  const isLoose = /^(from|to|b?cc)$/.test(each.name) && /[\s)]@|@[\s(]/.test(value);
  return searchable(isLoose ? `${value} ${value.replace(/\([^()]*\)|\s/g, '')}` : value);
}

const shortened = (text: string, most: number): string => text.slice(0, most).replace(/[\ud800-\udbff]$/, '');

export interface Examined {
  author: string;
  subject: string;
  size: number;
  details: Details;
  words: Words;
}

export class Examination {
  readonly outliner = new Outliner();
  readonly #reader: MessageReader;
  readonly #isWhole: boolean;
  #fields: Field[] = [];
  #size = 0;

  /** `whole` keeps all the words, for a search of this one message. */
  constructor(charsets: string[] | undefined, whole = false) {
    this.#isWhole = whole;
    this.#reader = new MessageReader({
      charsets,
      maxText: whole ? Number.POSITIVE_INFINITY : MAX_TEXT_BYTES,
      keeps: (_, { type }) => type === 'message/rfc822' && (whole || this.#size < MAX_TEXT_BYTES),
      maxKept: whole ? Number.POSITIVE_INFINITY : MAX_TEXT_BYTES,
      onPiece: (piece) => {
        if (piece.kind === 'head' && !piece.part.parent) this.#fields = ownFields(piece.part.fields);
        this.outliner.see(piece);
      },
    });
  }

  async *watch(bytes: Bytes): Bytes {
    for await (const chunk of inTurns(bytes)) {
      this.#size += chunk.length;
      this.#reader.add(chunk);
      yield chunk;
    }
    this.#reader.end();
  }

  async read(bytes: Bytes): Promise<Examined> {
    for await (const _ of this.watch(bytes));
    return this.result();
  }

  async result(): Promise<Examined> {
    const { text, attachments } = await this.#reader.reading();
    const fields = withCharsets(this.#fields, this.#reader.charsets).filter(({ name }) => name);
    const values = (names: RegExp): string[] => fields.filter(({ name }) => names.test(name)).map(decodedValue);
    const enclosed: string[] = [];
    const giveWay = takingTurns();
    for (const { content } of attachments) {
      if (!content) continue;
      await giveWay();
      const heads: string[] = [];
      const onPiece = (piece: Piece): unknown =>
        piece.kind === 'head' && !piece.part.parent && heads.push(...piece.part.fields.map(decodedValue));
      const inner = await readMessage(bytesOf(content), { onPiece });
      enclosed.push(...heads, inner.text);
    }
    const all = {
      about: searchable(
        [...values(/^(from|to|cc|subject)$/), ...withEnclosed(attachments).map(({ name }) => name)].join(' '),
      ),
      head: searchable(fields.map((each) => `${labelOf(each)}: ${searchableValue(each)}`).join(' ')),
      body: searchable([text, ...enclosed].join(' ')),
    };
    const most = this.#isWhole ? Number.POSITIVE_INFINITY : MAX_INDEXED;
    const isCut = this.#reader.isCut || Object.values(all).some((each) => each.length > most);
    const [[author = ''], [subject = '']] = [values(/^from$/), values(/^subject$/)];
    const [first] = [/^references$/, /^in-reply-to$/, /^message-id$/].flatMap(
      (name) =>
        values(name)
          .join()
          .match(/<[^<>]+>/) ?? [],
    );
    const [authorAddress, otherAuthor] = readAuthors(fields)?.addresses ?? [];
    const { root } = this.outliner;
    return {
      author: shortened(author, 500),
      subject: shortened(subject, 500),
      size: this.#size,
      words: { about: shortened(all.about, most), head: shortened(all.head, most), body: shortened(all.body, most) },
      details: {
        indexed: isCut ? 'start' : 'whole',
        authorAddress: otherAuthor ? undefined : authorAddress,
        snippet: shortened(
          text
            .slice(0, 4000)
            .replace(/^>.*|\[https?:\S+\]/gm, '')
            .replace(/\s+/g, ' ')
            .trim(),
          160,
        ),
        attachments: attachments.filter(({ contentId, type }) => !(contentId && type.startsWith('image/'))).length,
        thread: first?.slice(0, 200),
        outline: JSON.stringify(root).length <= MAX_STORED_OUTLINE ? root : undefined,
      },
    };
  }
}
