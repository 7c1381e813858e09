// What is learned of a message while it is stored in a box: its outline, what a list shows of it, and its words.

import type { Words } from '../backend/backend.js';
import { decodedValue, type Field, labelOf, ownFields, withCharsets } from '../mail/fields.js';
import { HeadTooLargeError, withinHeaderLimit } from '../mail/head.js';
import { withEnclosed } from '../mail/message.js';
import { MessageReader, readMessage } from '../mail/mime/reader.js';
import { MimeLimitError, type Piece } from '../mail/mime/splitter.js';
import { readAuthors } from '../mail/originator.js';
import { type Bytes, bytesOf } from '../util/bytes.js';
import { parsedInTurns, takingTurns } from '../util/turns.js';
import type { Details } from './letters.js';
import { Outliner } from './outline.js';
import { searchableInTurns, searchableValue } from './searchable.js';

/** Of each kind of text. Search reads a message that has more. */
const MAX_INDEXED = 32_000;
const MAX_TEXT_BYTES = 512 * 1024;
const MAX_ATTACHED_HEAD = 256 * 1024;
const MAX_STORED_OUTLINE = 40_000;

const shortened = (text: string, most: number): string => text.slice(0, most).replace(/[\ud800-\udbff]$/, '');

/** The ingress has not held an attached message to the limits of a message. Past them, it is taken for plain text. */
async function wordsOfAttached(content: Buffer): Promise<string> {
  const heads: string[] = [];
  const onPiece = ({ kind, part }: Piece): void => {
    if (kind === 'head' && !part.parent) heads.push(part.fields.map(decodedValue).join(' '));
  };
  try {
    const { text } = await readMessage(withinHeaderLimit(bytesOf(content), MAX_ATTACHED_HEAD), {
      onPiece,
      textOnly: true,
    });
    return [...heads, text].join(' ');
  } catch (error) {
    if (error instanceof HeadTooLargeError || error instanceof MimeLimitError) return content.toString();
    throw error;
  }
}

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
      textOnly: true,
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
    yield* parsedInTurns(bytes, (slice) => {
      this.#size += slice.length;
      this.#reader.add(slice);
    });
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
      enclosed.push(await wordsOfAttached(content));
    }
    const head: string[] = [];
    for (const each of fields) {
      await giveWay();
      head.push(`${labelOf(each)}: ${searchableValue(each)}`);
    }
    const about = [...values(/^(from|to|cc|subject)$/), ...withEnclosed(attachments).map(({ name }) => name)];
    const all = {
      about: await searchableInTurns(about.join(' ')),
      head: await searchableInTurns(head.join(' ')),
      body: await searchableInTurns([text, ...enclosed].join(' ')),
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
        outline: this.outliner.ifWithin(MAX_STORED_OUTLINE),
      },
    };
  }
}
