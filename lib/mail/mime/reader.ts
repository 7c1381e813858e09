// The one reading of a message: its text and its attachments. Rules, webhooks, the API and search all use it.

import libmime from 'libmime';
import { type Bytes, joinBuffers } from '../../util/bytes.js';
import { parsedInTurns, takingTurns } from '../../util/turns.js';
import { allowGuesses } from '../charset.js';
import { labelsIn } from '../encoded-words.js';
import { MAX_LINE } from '../lines.js';
import type { Attachment } from '../message.js';
import { type Decoder, decoderFor } from '../transfer-encoding.js';
import type { Part } from './part.js';
import { Roles } from './roles.js';
import { MimeSplitter, type Piece, type Splitting } from './splitter.js';
import { charsetInHtml, type TextPart, type Texts, textsOf } from './text.js';
import { UuencodeFinder } from './uuencoded.js';

export interface ReadAttachment extends Attachment {
  /** What the HTML calls it, after `cid:`. */
  contentId?: string | undefined;
  likelyType?: string;
  content?: Buffer | undefined;
}

export interface Reading extends Texts {
  attachments: ReadAttachment[];
}

export interface Wanted extends Omit<Splitting, 'shallow'> {
  /** Which attachments to hold in memory, by position. */
  keeps?: (position: number, attachment: Attachment) => boolean;
  /** How many bytes of each. By default, all. */
  maxKept?: number;
  onPiece?: (piece: Piece) => void;
  /** How many bytes of plain text to hold, and as many of HTML. By default, all. */
  maxText?: number;
  /** Leaves `html` out of the reading. */
  textOnly?: boolean;
}

/** A part whose body is going by. */
interface Open {
  part: Part;
  decode: Decoder;
  attachment: ReadAttachment | undefined;
  text: Buffer[] | undefined;
  uuencoded: UuencodeFinder | undefined;
  /** How many attachments came before it. */
  before: number;
}

const MAX_CHARSETS = 4;
/** As many as the ingress can be set to take. An upload may hold a million, and the rest are not listed. */
const MAX_UUENCODED_FILES = 100_000;

export class MessageReader {
  readonly attachments: ReadAttachment[] = [];
  /** Some text, or some of an attachment that was asked for, has been left out. */
  isCut = false;
  readonly #wanted: Wanted;
  readonly #splitter: MimeSplitter;
  readonly #roles = new Map<Part | undefined, Roles>();
  readonly #kept = new Map<Attachment, Buffer[]>();
  readonly #texts: TextPart[] = [];
  readonly #said = new Set<string>();
  readonly #guesses = allowGuesses();
  readonly #room: { html: number; plain: number };
  #uuencodedFiles = 0;
  #open: Open | undefined;
  /** The attached message that is going by. */
  #enclosing: Open | undefined;

  constructor(wanted: Wanted = {}) {
    const { maxText = Number.POSITIVE_INFINITY } = wanted;
    this.#wanted = wanted;
    this.#splitter = new MimeSplitter(wanted);
    this.#room = { html: maxText, plain: maxText };
  }

  /** The character sets that the message names, and then those that it came with. */
  get charsets(): string[] {
    return [...new Set([...[...this.#said].slice(0, MAX_CHARSETS), ...(this.#wanted.charsets ?? [])])];
  }

  /** Throws MimeLimitError. */
  add(chunk: Buffer): void {
    for (const piece of this.#splitter.add(chunk)) this.#see(piece);
  }

  end(): void {
    for (const piece of this.#splitter.end()) this.#see(piece);
  }

  async reading(): Promise<Reading> {
    const attachments: ReadAttachment[] = [];
    const giveWay = takingTurns();
    for (const each of this.attachments) {
      const chunks = this.#kept.get(each);
      attachments.push({ ...each, likelyType: likelyType(each), content: chunks && Buffer.concat(chunks) });
      await giveWay();
    }
    return { ...(await textsOf(this.#texts, this.charsets, this.#wanted.textOnly)), attachments };
  }

  #see(piece: Piece): void {
    const { kind, part, bytes } = piece;
    this.#wanted.onPiece?.(piece);
    const enclosing = this.#enclosing;
    if (enclosing?.part === part && kind === 'end') this.#enclosing = undefined;
    else if (enclosing?.attachment) this.#grow(enclosing.attachment, bytes);

    if (kind === 'head') this.#start(part);
    else if (this.#open?.part !== part) return;
    else if (kind === 'body') this.#take(this.#open, this.#open.decode(bytes));
    else if (kind === 'end') this.#finish(this.#open);
  }

  #start(part: Part): void {
    // What went before was only a preamble.
    if (this.#open?.part.isMultipart) this.attachments.length = this.#open.before;
    const message = part.lineage.find(({ enclosesMessage }) => enclosesMessage);
    const roles = this.#roles.get(message) ?? new Roles();
    this.#roles.set(message, roles);
    const { isText, isAttachment } = roles.of(part);
    const before = this.attachments.length;
    // V8 hashes a string of more than 16 KB by its length alone, which makes a map of them slow.
    const contentId = part.value('content-id')?.slice(0, MAX_LINE).replace(/^<|>$/g, '').trim();
    const attachment = isAttachment ? { name: part.name, type: part.type, size: 0, contentId } : undefined;
    if (attachment) this.#list(attachment);
    if (isText && !message && part.charset) this.#said.add(part.charset.slice(0, 40));
    if (!part.parent) for (const label of labelsIn(part.head.toString('latin1'))) this.#said.add(label);
    // Only at intake, so that all stored mail still opens.
    const countFile = this.#wanted.limits && ((): void => this.#splitter.countPart());
    this.#open = {
      part,
      decode: decoderFor(part.encoding),
      attachment,
      text: isText && !message ? [] : undefined,
      uuencoded: isText && part.type !== 'text/html' ? new UuencodeFinder(countFile, this.#guesses) : undefined,
      before,
    };
    if (part.enclosesMessage) this.#enclosing ??= this.#open;
  }

  #list(attachment: ReadAttachment): void {
    const owner = this.#enclosing?.attachment;
    if (owner) {
      owner.encloses ??= [];
      owner.encloses.push(attachment);
      return;
    }
    if (this.#wanted.keeps?.(this.attachments.length, attachment)) this.#kept.set(attachment, []);
    this.attachments.push(attachment);
  }

  #grow(attachment: Attachment, bytes: Buffer): void {
    if (attachment.size < (this.#wanted.maxKept ?? Number.POSITIVE_INFINITY)) this.#kept.get(attachment)?.push(bytes);
    else this.isCut ||= this.#kept.has(attachment);
    attachment.size += bytes.length;
  }

  /** With no bytes, the part has ended. */
  #take(open: Open, bytes?: Buffer): void {
    if (open.attachment && bytes) this.#grow(open.attachment, bytes);
    if (open.text && bytes && open.part.type === 'text/html' && this.#said.size === 0)
      for (const label of charsetInHtml(bytes)) this.#said.add(label.slice(0, 40));
    if (!open.uuencoded && bytes) this.#keepText(open, bytes);
    for (const { written, file, data } of open.uuencoded?.add(bytes) ?? []) {
      if (!file || !data) this.#keepText(open, written);
      else {
        const listed = this.#enclosing?.attachment?.encloses ?? this.attachments;
        if (file !== listed.at(-1) && this.#uuencodedFiles++ < MAX_UUENCODED_FILES) this.#list(file);
        this.#kept.get(file)?.push(data);
      }
    }
  }

  #keepText({ part, text }: Open, piece: Buffer | string): void {
    const kind = part.type === 'text/html' ? 'html' : 'plain';
    this.isCut ||= text !== undefined && piece.length > this.#room[kind];
    if (!text || this.#room[kind] <= 0) return;
    const bytes = typeof piece === 'string' ? Buffer.from(piece, 'latin1') : piece;
    text.push(bytes.subarray(0, Math.min(bytes.length, this.#room[kind])));
    this.#room[kind] -= bytes.length;
  }

  #finish(open: Open): void {
    this.#take(open, open.decode());
    this.#take(open);
    if (open.text) this.#texts.push({ part: open.part, bytes: joinBuffers(open.text) });
    this.#open = undefined;
  }
}

export async function readMessage(bytes: Bytes, wanted?: Wanted): Promise<Reading> {
  const reader = new MessageReader(wanted);
  for await (const _ of parsedInTurns(bytes, (slice) => reader.add(slice)));
  reader.end();
  return reader.reading();
}

/** What rules and hooks are told of an attachment. */
export const described = ({ name, type, size, encloses }: Attachment): Attachment => ({
  name,
  type,
  size,
  ...(encloses && { encloses: encloses.map(({ name, type, size }) => ({ name, type, size })) }),
});

/** For whoever opens the file. Devices call everything application/octet-stream, so its name says more. */
const likelyType = ({ name, type }: Attachment): string =>
  type === 'application/octet-stream' && name ? libmime.detectMimeType(name) : type;
