import { readdir, rm } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { idFloor } from '../../util/id.js';
import type { Backend } from '../backend.js';
import { EmbeddedBlobs } from './blobs.js';
import { Database } from './database.js';
import { Files } from './files.js';
import { EmbeddedQueue } from './queue.js';
import { EmbeddedTable } from './table.js';

const ABANDONED_AFTER_MS = 86_400_000;

export interface EmbeddedBackend extends Backend {
  queue: EmbeddedQueue;
  /** Deletes expired items, and half-written files that a crash left. */
  tidy(): Promise<void>;
}

export function openEmbedded(dataDir: string, now: () => number): EmbeddedBackend {
  const directory = resolve(dataDir);
  const scratch = join(directory, 'tmp');
  const database = new Database(directory);
  const table = new EmbeddedTable(database, now);
  return {
    blobs: new EmbeddedBlobs(database, new Files(join(directory, 'blobs'), scratch)),
    archive: new Files(join(directory, 'archive'), scratch),
    queue: new EmbeddedQueue(database, now),
    table,
    async tidy() {
      await table.deleteExpired();
      const floor = idFloor(Date.now() - ABANDONED_AFTER_MS);
      for (const name of await readdir(scratch).catch(() => [])) {
        if (name < floor) await rm(join(scratch, name), { force: true });
      }
    },
    close: () => database.close(),
  };
}
