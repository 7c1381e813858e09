import { createReadStream } from 'node:fs';
import { appendFile, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { type Bytes, bytesOf, joinBuffers } from './bytes.js';
import { newId } from './id.js';

const MAX_IN_MEMORY = 256 * 1024;

/** Keeps bytes for reading again: a few in memory, and more in a temporary file. */
export class Spool {
  #chunks: Buffer[] = [];
  #size = 0;
  #file: string | undefined;

  async add(chunk: Buffer): Promise<void> {
    this.#chunks.push(chunk);
    this.#size += chunk.length;
    if (this.#size <= MAX_IN_MEMORY) return;
    this.#file ??= join(tmpdir(), `postern-${newId(Date.now())}`);
    await appendFile(this.#file, Buffer.concat(this.#chunks), { mode: 0o600 });
    [this.#chunks, this.#size] = [[], 0];
  }

  read(): Bytes {
    return bytesOf(...(this.#file ? [createReadStream(this.#file)] : []), joinBuffers(this.#chunks));
  }

  async close(): Promise<void> {
    if (this.#file) await rm(this.#file, { force: true });
  }
}
