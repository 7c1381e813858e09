import { once } from 'node:events';
import { pipeline, Readable, type Writable } from 'node:stream';
import { type MimeNode, Splitter, type SplitterChunk } from '@zone-eu/mailsplit';
import type { Bytes } from '../util/bytes.js';
import { errorCode } from '../util/errors.js';
import { type Field, unfolded } from './fields.js';
import type { Attachment } from './message.js';

export interface MimeLimits {
  mimeParts: number;
  mimeDepth: number;
}

export class MimeLimitError extends Error {}

/** The ingress has applied the user's limits; these only bound the work. */
const AFTER_INGRESS: MimeLimits = { mimeParts: 100_000, mimeDepth: 500 };

const ignore = (): void => undefined;

const depthOf = ({ parentNode }: MimeNode): number => (parentNode ? 1 + depthOf(parentNode) : 0);

const splitterFor = ({ mimeParts }: MimeLimits): Splitter =>
  new Splitter({ defaultInlineEmbedded: true, maxChildNodes: mimeParts });

function checkDepth(node: MimeNode, { mimeDepth }: MimeLimits): void {
  if (depthOf(node) > mimeDepth) throw new MimeLimitError(`MIME parts are nested more than ${mimeDepth} deep`);
}

function explained(error: unknown, { mimeParts }: MimeLimits): unknown {
  if (errorCode(error) !== 'EMAXLEN') return error;
  return new MimeLimitError(`There are more than ${mimeParts} MIME parts, or a part's header is larger than 1 MB`);
}

/** A message as headers, bodies and the text between them. Throws MimeLimitError. */
export async function* mimeChunks(bytes: Bytes, limits = AFTER_INGRESS): AsyncGenerator<SplitterChunk> {
  const chunks: AsyncIterable<SplitterChunk> = pipeline(
    Readable.from(bytes, { objectMode: false }),
    splitterFor(limits),
    ignore,
  );
  try {
    for await (const chunk of chunks) {
      if (chunk.type === 'node') checkDepth(chunk, limits);
      yield chunk;
    }
  } catch (error) {
    throw explained(error, limits);
  }
}

/** Any part but the text that a reader shows as the message. */
export function isAttachment(node: MimeNode): boolean {
  if (node.multipart || node.messageNode) return false;
  return (
    Boolean(node.filename) || node.disposition === 'attachment' || !(node.contentType || 'text/').startsWith('text/')
  );
}

export function mayHaveAttachments(fields: readonly Field[]): boolean {
  return fields.some(
    (field) =>
      field.name === 'content-disposition' ||
      (field.name === 'content-type' && !/^text\/(?!.*name)/i.test(unfolded(field))),
  );
}

/** How many bytes a stretch of a body stands for, without the cost of decoding it. */
function decodedLength(encoding: string | false, body: Buffer): number {
  const text = body.toString('latin1');
  const count = (piece: string): number => {
    let found = 0;
    for (let at = text.indexOf(piece); at >= 0; at = text.indexOf(piece, at + 1)) found++;
    return found;
  };
  if (encoding === 'base64') return ((text.length - count('\n') - count('\r') - count('=')) * 3) / 4;
  return encoding === 'quoted-printable' ? text.length - 2 * count('=') - count('=\r') : text.length;
}

/** Watches a message go by, and lists its attachments. */
export class AttachmentFinder {
  readonly attachments: Attachment[] = [];
  readonly #splitter: Writable;
  readonly #limits: MimeLimits;
  #current: Attachment | undefined;
  #exactSize = 0;

  constructor(limits: MimeLimits) {
    this.#limits = limits;
    this.#splitter = splitterFor(limits) as unknown as Writable;
    this.#splitter.on('error', ignore).on('data', (chunk: SplitterChunk) => this.#see(chunk));
  }

  /** Throws MimeLimitError. */
  async add(chunk: Buffer): Promise<void> {
    await this.#settled(new Promise((resolve) => this.#splitter.write(chunk, resolve)));
  }

  async end(): Promise<void> {
    await this.#settled(once(this.#splitter.end(), 'end').catch(ignore));
  }

  async #settled(step: Promise<unknown>): Promise<void> {
    if (!this.#splitter.errored) await step;
    if (this.#splitter.errored) throw explained(this.#splitter.errored, this.#limits);
  }

  #see(chunk: SplitterChunk): void {
    if (chunk.type === 'body' && this.#current) {
      this.#exactSize += decodedLength(chunk.node.encoding, chunk.value);
      this.#current.size = Math.floor(this.#exactSize);
    }
    if (chunk.type !== 'node') return;
    try {
      checkDepth(chunk, this.#limits);
    } catch (error) {
      this.#splitter.destroy(error as Error);
    }
    this.#exactSize = 0;
    this.#current = isAttachment(chunk)
      ? { name: chunk.filename || '', type: chunk.contentType || 'text/plain', size: 0 }
      : undefined;
    if (this.#current) this.attachments.push(this.#current);
  }
}

export async function listAttachments(fields: readonly Field[], open: () => Bytes): Promise<Attachment[]> {
  if (!mayHaveAttachments(fields)) return [];
  const finder = new AttachmentFinder(AFTER_INGRESS);
  for await (const chunk of open()) await finder.add(chunk);
  await finder.end();
  return finder.attachments;
}
