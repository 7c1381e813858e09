// A text of any length as a series of slices. Each is made only when it is asked for, so whoever reads them can yield.

import { takingTurns } from './turns.js';

export type Slices = Iterable<string>;

const SLICE = 32 * 1024;

/** No slice ends inside a surrogate pair. */
export function* slicesOf(text: string): Slices {
  for (let at = 0, end = 0; at < text.length; at = end) {
    end = at + SLICE + Number((text.codePointAt(at + SLICE - 1) ?? 0) > 0xffff);
    yield text.slice(at, end);
  }
}

export function* mapped(slices: Slices, convert: (slice: string) => string): Slices {
  for (const slice of slices) yield convert(slice);
}

export const asJsonString = (slices: Slices): Slices => mapped(slices, (slice) => JSON.stringify(slice).slice(1, -1));

/** As JSON.stringify writes plain data, but a Buffer becomes base64, and `expand` gives what stands for each string. */
export function* jsonOf(value: unknown, expand: (text: string) => Slices = slicesOf): Slices {
  if (typeof value === 'string') {
    yield '"';
    yield* asJsonString(expand(value));
    yield '"';
  } else if (Buffer.isBuffer(value)) {
    yield '"';
    for (let at = 0; at < value.length; at += 3 * SLICE) yield value.toString('base64', at, at + 3 * SLICE);
    yield '"';
  } else if (typeof value === 'object' && value !== null) {
    const isArray = Array.isArray(value);
    const members = Object.entries(value).filter(([, member]) => isArray || member !== undefined);
    yield isArray ? '[' : '{';
    for (const [position, [name, member]] of members.entries()) {
      yield (position > 0 ? ',' : '') + (isArray ? '' : `${JSON.stringify(name)}:`);
      yield* jsonOf(member, expand);
    }
    yield isArray ? ']' : '}';
  } else yield JSON.stringify(value ?? null);
}

/** In UTF-8. */
export async function* encodedInTurns(slices: Slices): AsyncGenerator<Buffer> {
  const giveWay = takingTurns();
  let held = '';
  for (const slice of slices) {
    held += slice;
    if (held.length >= SLICE) {
      yield Buffer.from(held);
      held = '';
    }
    await giveWay();
  }
  if (held) yield Buffer.from(held);
}
