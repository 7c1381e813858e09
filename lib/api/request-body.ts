// Reads a request's JSON within bounds, since parsing and checking it hold up every other request.

import { Readable } from 'node:stream';
import { type Bytes, bufferIfSmall, bytesOf } from '../util/bytes.js';
import { jsonIn } from '../util/json.js';
import { takingTurns } from '../util/turns.js';
import { Problem } from './problem.js';

const MAX_VALUES = 20_000;
const MAX_DEPTH = 20;
const MIN_CHUNK_BYTES = 4096;
const [QUOTE, BACKSLASH, COMMA] = Buffer.from('"\\,');
const [OPEN_LIST, CLOSE_LIST, OPEN_OBJECT, CLOSE_OBJECT] = Buffer.from('[]{}');

/** A client may send one byte in each chunk, and a buffer of its own costs hundreds. */
async function* gathered(chunks: AsyncIterable<Uint8Array>): Bytes {
  const giveWay = takingTurns();
  let held: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of chunks) {
    held.push(chunk);
    size += chunk.length;
    await giveWay();
    if (size < MIN_CHUNK_BYTES) continue;
    yield Buffer.concat(held);
    [held, size] = [[], 0];
  }
  yield Buffer.concat(held);
}

/** Counts as the body arrives, so that no chunk takes long and the rest of a bad body is never kept. */
async function* withinShape(chunks: Bytes): Bytes {
  let values = 0;
  let depth = 0;
  let inString = false;
  let isEscaped = false;
  for await (const chunk of chunks) {
    for (let at = 0; at < chunk.length; at++) {
      const byte = chunk[at];
      if (isEscaped) isEscaped = false;
      else if (byte === QUOTE) inString = !inString;
      else if (inString) isEscaped = byte === BACKSLASH;
      else if (byte === CLOSE_LIST || byte === CLOSE_OBJECT) depth--;
      else if (byte === COMMA || byte === OPEN_LIST || byte === OPEN_OBJECT) {
        if (byte !== COMMA && ++depth > MAX_DEPTH) throw new Problem(400, `The JSON is more than ${MAX_DEPTH} deep`);
        if (++values > MAX_VALUES) throw new Problem(413, `The JSON has more than ${MAX_VALUES} values`);
      }
    }
    yield chunk;
  }
}

export async function readJson({ body, headers }: Request, limit: number): Promise<unknown> {
  const content =
    Number(headers.get('content-length')) > limit
      ? undefined
      : await bufferIfSmall(
          body ? withinShape(gathered(Readable.fromWeb(body).iterator({ destroyOnReturn: false }))) : bytesOf(),
          limit,
        );
  if (!Buffer.isBuffer(content)) throw new Problem(413, `The request is larger than ${limit} bytes`);
  const value = jsonIn(String(content));
  if (value === undefined) throw new Problem(400, 'The body is not JSON');
  return value;
}
