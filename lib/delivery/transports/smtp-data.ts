import type { Socket } from 'node:net';
import { FlawFinder } from '../../mail/lines.js';
import type { Bytes } from '../../util/bytes.js';
import { joinBuffers } from '../../util/bytes.js';

const LF = 0x0a;
const LINE_WITH_DOT = Buffer.from('\n.');
/** A small message goes out in one write, with its final dot. */
const MIN_WRITE_BYTES = 32 * 1024;

function drained(socket: Socket): Promise<void> {
  return new Promise((resolve) => {
    const done = (): void => {
      socket.off('drain', done).off('close', done);
      resolve();
    };
    socket.on('drain', done).on('close', done);
  });
}

/** RFC 5321 §4.5.2 */
function stuffed(chunk: Buffer, atLineStart: boolean): Buffer {
  const leading = atLineStart && chunk[0] === 0x2e ? '.' : '';
  if (!leading && !chunk.includes(LINE_WITH_DOT)) return chunk;
  return Buffer.from(leading + chunk.toString('latin1').replaceAll('\n.', '\n..'), 'latin1');
}

/** Writes a message and its final dot. It stops short, with no dot, if the socket closes or the server has answered. */
export async function writeData(socket: Socket, bytes: Bytes, over: { yet: boolean }): Promise<void> {
  const finder = new FlawFinder();
  let [pending, size, atLineStart] = [[] as Buffer[], 0, true];
  for await (const chunk of bytes) {
    if (over.yet || !socket.writable) return;
    if (chunk.length === 0) continue;
    finder.add(chunk);
    // The last line of defence against a second message inside the first.
    if (finder.flaws.includes('bareNewline')) throw new Error('The message has a bare CR or LF');
    pending.push(stuffed(chunk, atLineStart));
    size += chunk.length;
    atLineStart = chunk.at(-1) === LF;
    if (size < MIN_WRITE_BYTES) continue;
    if (!socket.write(joinBuffers(pending))) await drained(socket);
    [pending, size] = [[], 0];
  }
  if (!over.yet && socket.writable)
    socket.write(Buffer.concat([...pending, Buffer.from(atLineStart ? '.\r\n' : '\r\n.\r\n')]));
}
