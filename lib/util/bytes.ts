export type Bytes = AsyncIterable<Buffer>;

export async function* bytesOf(...sources: (Buffer | Bytes)[]): Bytes {
  for (const source of sources) {
    if (!Buffer.isBuffer(source)) yield* source;
    else if (source.length > 0) yield source;
  }
}

/** What an iterator has yet to give. */
export class Remaining implements Bytes {
  readonly #iterator: AsyncIterator<Buffer>;

  constructor(iterator: AsyncIterator<Buffer>) {
    this.#iterator = iterator;
  }

  [Symbol.asyncIterator](): AsyncIterator<Buffer> {
    return this.#iterator;
  }
}

/** A longer string would get memory pages of its own. */
const SLICE_BYTES = 16 * 1024;

/** One character for each byte. String searches are several times quicker than Buffer's, which cross into C++. */
export function* slicesAsText(chunk: Buffer): Generator<string> {
  for (let at = 0; at < chunk.length; at += SLICE_BYTES) yield chunk.toString('latin1', at, at + SLICE_BYTES);
}

export function joinBuffers(chunks: Buffer[]): Buffer {
  return chunks.length === 1 && chunks[0] ? chunks[0] : Buffer.concat(chunks);
}

export async function collect(bytes: Bytes): Promise<Buffer> {
  const chunks: Buffer[] = [];
  for await (const chunk of bytes) chunks.push(chunk);
  return joinBuffers(chunks);
}

/** All of the bytes as one buffer if there are at most `limit`; otherwise the same bytes, still as a stream. */
export async function bufferIfSmall(bytes: Bytes, limit: number): Promise<Buffer | Bytes> {
  const iterator = bytes[Symbol.asyncIterator]();
  const chunks: Buffer[] = [];
  for (let size = 0; size <= limit; ) {
    const next = await iterator.next();
    if (next.done) return joinBuffers(chunks);
    chunks.push(next.value);
    size += next.value.length;
  }
  return bytesOf(joinBuffers(chunks), new Remaining(iterator));
}
