// Reads a request's JSON within bounds, since parsing and checking it hold up every other request.

import { Readable } from 'node:stream';
import { StringDecoder } from 'node:string_decoder';
import { type Bytes, bytesOf } from '../util/bytes.js';
import { jsonIn } from '../util/json.js';
import { takingTurns } from '../util/turns.js';
import { Problem } from './problem.js';

const MAX_VALUES = 20_000;
const MAX_DEPTH = 20;
const MIN_CHUNK_BYTES = 4096;
/** Only a message's content may be longer, and only in an operation that takes one. */
export const MAX_SMALL_BODY = 256 * 1024;
const CONTENT_FIELDS = new Set(['text', 'html', 'content', 'raw', 'message']);
/** V8 hashes a string of more than 16 KB by its length alone, which makes an object with such names slow to build. */
const MAX_NAME_BYTES = 1000;
const [QUOTE, BACKSLASH, COMMA, COLON] = Buffer.from('"\\,:');
const [OPEN_LIST, CLOSE_LIST, OPEN_OBJECT, CLOSE_OBJECT] = Buffer.from('[]{}');

const tooLarge = (limit: number): Problem => new Problem(413, `The request is larger than ${limit} bytes`);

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
  let lastStringBytes = 0;
  for await (const chunk of chunks) {
    for (let at = 0; at < chunk.length; at++) {
      const byte = chunk[at];
      if (inString) {
        inString = isEscaped || byte !== QUOTE;
        isEscaped = !isEscaped && byte === BACKSLASH;
        if (inString) lastStringBytes++;
      } else if (byte === QUOTE) [inString, lastStringBytes] = [true, 0];
      else if (byte === COLON && lastStringBytes > MAX_NAME_BYTES)
        throw new Problem(413, `The name of a field is longer than ${MAX_NAME_BYTES} bytes`);
      else if (byte === CLOSE_LIST || byte === CLOSE_OBJECT) depth--;
      else if (byte === COMMA || byte === OPEN_LIST || byte === OPEN_OBJECT) {
        if (byte !== COMMA && ++depth > MAX_DEPTH) throw new Problem(400, `The JSON is more than ${MAX_DEPTH} deep`);
        if (++values > MAX_VALUES) throw new Problem(413, `The JSON has more than ${MAX_VALUES} values`);
      }
    }
    yield chunk;
  }
}

/** The code behind the content fields works in slices. No other field's code has to. */
function checkLengths(value: unknown, field: string): void {
  if (typeof value === 'string' && value.length > MAX_SMALL_BODY && !CONTENT_FIELDS.has(field))
    throw new Problem(413, `${field}: longer than ${MAX_SMALL_BODY} characters`);
  if (typeof value !== 'object' || value === null) return;
  for (const [name, member] of Object.entries(value)) checkLengths(member, Array.isArray(value) ? field : name);
}

/** Decoding tens of megabytes of UTF-8 in one step would take longer than parsing them. */
async function decode(chunks: Bytes, limit: number): Promise<string> {
  const decoder = new StringDecoder();
  let text = '';
  let size = 0;
  for await (const chunk of chunks) {
    size += chunk.length;
    if (size > limit) throw tooLarge(limit);
    text += decoder.write(chunk);
  }
  return text + decoder.end();
}

export async function readJson({ body, headers }: Request, limit: number): Promise<unknown> {
  if (Number(headers.get('content-length')) > limit) throw tooLarge(limit);
  const chunks = body ? gathered(Readable.fromWeb(body).iterator({ destroyOnReturn: false })) : bytesOf();
  const value = jsonIn(await decode(withinShape(chunks), limit));
  if (value === undefined) throw new Problem(400, 'The body is not JSON');
  checkLengths(value, 'The body');
  return value;
}
