export type Bytes = AsyncIterable<Buffer>;

export async function* bytesOf(...sources: (Buffer | Bytes)[]): Bytes {
  for (const source of sources) {
    if (!Buffer.isBuffer(source)) yield* source;
    else if (source.length > 0) yield source;
  }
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
  return bytesOf(...chunks, { [Symbol.asyncIterator]: () => iterator });
}
