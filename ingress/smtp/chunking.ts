// A message that arrives by BDAT (RFC 3030). It streams to the store as one that arrives by DATA does.

import { Refusal } from '../../lib/intake/refusal.js';
import type { Message } from '../../lib/mail/message.js';
import type { Bytes } from '../../lib/util/bytes.js';
import { Tap } from '../../lib/util/tap.js';
import type { Wire } from './wire/wire.js';

/** RFC 5321 §4.5.3.2.6 */
const STORE_MS = 600_000;
const MIN_ADDED_BYTES = 4096;
const NONE = Buffer.alloc(0);

export class Chunking {
  #tap: Tap<Message> | undefined;
  #held: Buffer | undefined;

  get hasBegun(): boolean {
    return this.#tap !== undefined;
  }

  /** Gives the message once it is stored. `begin` is called for its first chunk, and may throw a Refusal. */
  async take(
    wire: Wire,
    argument: string,
    begin: () => (data: Bytes) => Promise<Message>,
  ): Promise<Message | undefined> {
    const [size = ''] = /^\d{1,15}(?!\S)/.exec(argument) ?? [];
    const rest = argument.slice(size.length).trim();
    const malformed = (): Refusal => new Refusal(501, '5.5.4 Expected BDAT, a size, and perhaps LAST');
    if (!size) throw malformed();
    // §2: a chunk is read even if it is refused, or its lines would be taken for commands.
    const tap = await wire.receiveChunk(Number(size), async (data) => {
      if (!/^(LAST)?$/i.test(rest)) throw malformed();
      const open = this.#tap ?? new Tap(begin(), STORE_MS);
      this.#tap = open;
      for await (const chunk of data) await this.#add(open, chunk);
      if (rest && this.#held) await open.add(this.#held);
      return open;
    });
    if (!rest && !tap.isClosed) return undefined;
    this.#tap = undefined;
    this.#held = undefined;
    return tap.end();
  }

  abort(): void {
    this.#tap?.close(new Refusal(451, '4.4.2 The message was broken off'));
    this.#tap = undefined;
    this.#held = undefined;
  }

  /** Small chunks are copied into one, since each would keep in memory all that was read from the socket with it. */
  async #add(tap: Tap<Message>, chunk: Buffer): Promise<void> {
    const joined = this.#held || chunk.length < MIN_ADDED_BYTES ? Buffer.concat([this.#held ?? NONE, chunk]) : chunk;
    this.#held = joined.length < MIN_ADDED_BYTES ? joined : undefined;
    if (!this.#held) await tap.add(joined);
  }
}
