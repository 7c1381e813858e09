// Lets other clients be served in the middle of long work.

import { setImmediate } from 'node:timers/promises';
import type { Bytes } from './bytes.js';

const TURN_MS = 10;
const SLICE_BYTES = 64 * 1024;

/** Gives a function to await between the steps of one piece of work. It yields only once a turn has been used up. */
export function takingTurns(): () => Promise<void> {
  let since = performance.now();
  return async () => {
    if (performance.now() - since < TURN_MS) return;
    await setImmediate();
    since = performance.now();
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
