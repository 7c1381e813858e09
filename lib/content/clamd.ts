import { once } from 'node:events';
import { connect } from 'node:net';
import { pipeline } from 'node:stream/promises';
import type { Runtime } from '../runtime/runtime.js';
import { untilAborted, within } from '../util/async.js';
import type { Bytes } from '../util/bytes.js';
import { describe } from '../util/errors.js';

const CONNECT_MS = 3000;

/** clamd(8), INSTREAM: each chunk follows its length, and a length of 0 ends them. */
async function* framed(bytes: Bytes): Bytes {
  yield Buffer.from('zINSTREAM\0');
  for await (const chunk of bytes) {
    if (chunk.length === 0) continue;
    const length = Buffer.alloc(4);
    length.writeUInt32BE(chunk.length);
    yield Buffer.concat([length, chunk]);
  }
  yield Buffer.alloc(4);
}

/** Gives the name of the virus, or nothing for a clean message. Throws unless clamd has said which it is. */
export async function findVirus(
  { config, lookup }: Runtime,
  bytes: Bytes,
  signal: AbortSignal,
): Promise<string | undefined> {
  if (!config.clamd) throw new Error('The virus scan needs a clamd section');
  const { host, port, socket: path } = config.clamd;
  const socket = (path ? connect(path) : connect({ host, port, lookup })).on('error', () => undefined);
  let reply = '';
  try {
    await within(CONNECT_MS, 'connecting', once(socket, 'connect'));
    const answered = new Promise<void>((resolve) => {
      socket.once('close', resolve).on('data', (chunk) => {
        reply += chunk;
        if (reply.includes('\0')) resolve();
      });
    });
    // It may answer and hang up early, and its answer then says more than our failure to write.
    const sent = pipeline(framed(bytes), socket, { end: false }).then(() => answered);
    await untilAborted(signal, Promise.race([answered, sent]));
  } catch (error) {
    if (!reply) throw new Error(`The virus scanner does not answer: ${describe(error)}`);
  } finally {
    socket.destroy();
  }
  if (reply === 'stream: OK\0') return undefined;
  const virus = /^stream: (.+) FOUND\0/.exec(reply)?.[1];
  if (!virus) throw new Error(`The virus scanner failed: ${reply.replace('\0', '').slice(0, 200) || 'it hung up'}`);
  return virus;
}
