// Lets other clients be served in the middle of long work.

import { setImmediate } from 'node:timers/promises';
import { type Bytes, joinBuffers } from './bytes.js';

const TURN_MS = 10;
export const SLICE_BYTES = 64 * 1024;
/** So many bytes of MIME parameters can take 50 ms. */
const PARSED_SLICE_BYTES = 8 * 1024;

/** Gives a function to await between the steps of one piece of work. It yields only once a turn has been used up. */
export function takingTurns(): () => Promise<void> {
  let since = performance.now();
  return async () => {
    if (performance.now() - since < TURN_MS) return;
    await setImmediate();
    since = performance.now();
  };
}

/** Starts one step, once there is time for it. */
export type InTurn = <T>(step: () => T | Promise<T>) => Promise<T>;

/** As `takingTurns`, for pieces of one job that run side by side. They share each turn. */
export function sharingTurns(): InTurn {
  let since = performance.now();
  let nextTurn: Promise<void> | undefined;
  const begin = (): void => {
    since = performance.now();
    nextTurn = undefined;
  };
  return async (step) => {
    while (performance.now() - since >= TURN_MS) {
      nextTurn ??= setImmediate().then(begin);
      await nextTurn;
    }
    return step();
  };
}

/** For a reader that may be slow. A socket or a store can hand over megabytes without ever yielding. */
export async function* inTurns(bytes: Bytes): Bytes {
  const giveWay = takingTurns();
  for await (const chunk of bytes) {
    for (let at = 0; at < chunk.length; at += SLICE_BYTES) {
      yield chunk.length > SLICE_BYTES ? chunk.subarray(at, at + SLICE_BYTES) : chunk;
      await giveWay();
    }
  }
}

/** As `collect`, for bytes that may be several times the size of the largest message. */
export async function collectInTurns(bytes: Bytes): Promise<Buffer> {
  const chunks: Buffer[] = [];
  for await (const chunk of bytes) chunks.push(chunk);
  if (chunks.length < 2) return joinBuffers(chunks);
  const all = Buffer.allocUnsafe(chunks.reduce((sum, { length }) => sum + length, 0));
  const giveWay = takingTurns();
  let at = 0;
  for (const chunk of chunks) {
    at += chunk.copy(all, at);
    await giveWay();
  }
  return all;
}

/** Passes the bytes on, after showing them to a parser in slices that are small enough for its worst case. */
export async function* parsedInTurns(bytes: Bytes, parse: (slice: Buffer) => void): Bytes {
  const giveWay = takingTurns();
  for await (const chunk of inTurns(bytes)) {
    for (let at = 0; at < chunk.length; at += PARSED_SLICE_BYTES) {
      parse(chunk.subarray(at, at + PARSED_SLICE_BYTES));
      await giveWay();
    }
    yield chunk;
  }
}

/** Converts a long text slice by slice. `cutIn` is shown the text that follows a slice, and says how much of it to add. */
export async function mapSlices(
  text: string,
  cutIn: (following: string) => number,
  convert: (slice: string, isLast: boolean) => string,
): Promise<string[]> {
  const giveWay = takingTurns();
  const slices: string[] = [];
  for (let at = 0, end = 0; at < text.length; at = end) {
    end = at + SLICE_BYTES;
    end += Math.max(0, cutIn(text.slice(end, end + SLICE_BYTES)));
    slices.push(convert(text.slice(at, end), end >= text.length));
    await giveWay();
  }
  return slices;
}

const BUSY_MS = 50;

/** For calls that only look as if they wait, such as reads of SQLite. A long loop of them would never yield. */
export function yieldingWhenBusy(): () => Promise<void> {
  let busySince: number | undefined;
  const reset = (): void => {
    busySince = undefined;
  };
  return async () => {
    if (busySince === undefined) globalThis.setImmediate(reset);
    busySince ??= performance.now();
    if (performance.now() - busySince > BUSY_MS) await setImmediate();
  };
}
