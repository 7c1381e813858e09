import { closeSync, fdatasync, fsyncSync, mkdirSync, openSync } from 'node:fs';
import { join } from 'node:path';
import { setImmediate } from 'node:timers/promises';
import { promisify } from 'node:util';
import Sqlite from 'better-sqlite3';

/** Entry n takes the schema from version n to n + 1. Released entries never change. */
const MIGRATIONS = [
  `CREATE TABLE blobs (key TEXT PRIMARY KEY, data BLOB NOT NULL);
   CREATE TABLE jobs (
     id INTEGER PRIMARY KEY, queue TEXT NOT NULL, body TEXT NOT NULL,
     sent_at INTEGER NOT NULL, due_at INTEGER NOT NULL, receives INTEGER NOT NULL DEFAULT 0, claim TEXT);
   CREATE INDEX jobs_by_due ON jobs (queue, due_at);
   CREATE TABLE items (
     partition TEXT NOT NULL, sort TEXT NOT NULL, revision TEXT NOT NULL, data TEXT NOT NULL,
     expires_at INTEGER, by_state TEXT, by_sender TEXT, by_recipient TEXT, UNIQUE (partition, sort));
   CREATE INDEX items_by_expiry ON items (expires_at) WHERE expires_at IS NOT NULL;
   CREATE INDEX items_by_state ON items (by_state, sort) WHERE by_state IS NOT NULL;
   CREATE INDEX items_by_sender ON items (by_sender, sort) WHERE by_sender IS NOT NULL;
   CREATE INDEX items_by_recipient ON items (by_recipient, sort) WHERE by_recipient IS NOT NULL;`,
];

const GATHER_MS = 4;
const QUIET_TURN_MS = 0.05;

/** A turn of the event loop that did work is likely to be followed by more writes, and a commit costs less when shared. */
async function untilQuiet(): Promise<void> {
  const until = performance.now() + GATHER_MS;
  let turnStart: number;
  do {
    turnStart = performance.now();
    await setImmediate();
  } while (performance.now() - turnStart > QUIET_TURN_MS && performance.now() < until);
}

interface Write {
  run: () => unknown;
  awaitsFlush: boolean;
  resolve: (result: unknown) => void;
  reject: (error: unknown) => void;
}

function migrate(sqlite: Sqlite.Database): void {
  const version = (): number => Number(sqlite.pragma('user_version', { simple: true }));
  if (version() > MIGRATIONS.length) {
    throw new Error(`${sqlite.name} has format ${version()}, from a later version of Postern than this one`);
  }
  if (version() === MIGRATIONS.length) return;
  const upgrade = sqlite.transaction(() => {
    for (const step of MIGRATIONS.slice(version())) sqlite.exec(step);
    sqlite.pragma(`user_version = ${MIGRATIONS.length}`);
  });
  upgrade.immediate();
}

/**
 * SQLite with group commit. Writes that arrive while the disk is busy share the next transaction and its flush.
 * SQLite would flush its log on the main thread, so we flush that file ourselves, in the thread pool.
 */
export class Database {
  readonly #sqlite: Sqlite.Database;
  readonly #log: number;
  readonly #commit: (writes: Write[]) => unknown[];
  readonly #statements = new Map<string, Sqlite.Statement>();
  #pending: Write[] = [];
  #flushing: Promise<void> | undefined;
  #lastFlushFailed = false;

  constructor(directory: string) {
    mkdirSync(directory, { recursive: true, mode: 0o700 });
    const file = join(directory, 'postern.db');
    this.#sqlite = new Sqlite(file);
    this.#sqlite.pragma('journal_mode = WAL');
    this.#sqlite.pragma('synchronous = NORMAL');
    this.#sqlite.pragma('wal_autocheckpoint = 4000');
    this.#sqlite.pragma('cache_size = -4000');
    migrate(this.#sqlite);
    this.#log = openSync(`${file}-wal`, 'r+');
    this.#commit = this.#sqlite.transaction((writes: Write[]) => writes.map(({ run }) => run())).immediate;
    if (process.platform !== 'win32') {
      const folder = openSync(directory, 'r');
      fsyncSync(folder);
      closeSync(folder);
    }
  }

  /** Write `LIMIT +?`: with a bare parameter there, SQLite plans the statement anew for each call. */
  statement<Row = unknown>(sql: string): Sqlite.Statement<unknown[], Row> {
    let statement = this.#statements.get(sql);
    if (!statement) {
      statement = this.#sqlite.prepare(sql);
      this.#statements.set(sql, statement);
    }
    return statement as Sqlite.Statement<unknown[], Row>;
  }

  /** Runs in the next transaction, and resolves when that is on disk. */
  write<T>(run: () => T): Promise<T> {
    return this.#join(run, true);
  }

  /** Resolves without waiting for the disk. It survives the process at once, and a power cut once any later `write` does. */
  writeAhead<T>(run: () => T): Promise<T> {
    return this.#join(run, false);
  }

  async close(): Promise<void> {
    while (this.#flushing) await this.#flushing;
    if (!this.#sqlite.open) return;
    closeSync(this.#log);
    this.#sqlite.close();
  }

  #join<T>(run: () => T, awaitsFlush: boolean): Promise<T> {
    return new Promise<T>((resolve, reject) => {
      this.#pending.push({ run, awaitsFlush, resolve: resolve as Write['resolve'], reject });
      this.#flushing ??= this.#flush();
    });
  }

  async #flush(): Promise<void> {
    do {
      await untilQuiet();
      const writes = this.#pending;
      this.#pending = [];

      try {
        const results = this.#commit(writes);
        for (const [index, { awaitsFlush, resolve }] of writes.entries()) if (!awaitsFlush) resolve(results[index]);
        if (writes.some(({ awaitsFlush }) => awaitsFlush)) await this.#flushLog();
        for (const [index, { resolve }] of writes.entries()) resolve(results[index]);
      } catch (error) {
        for (const { reject } of writes) reject(error);
      }
    } while (this.#pending.length > 0);
    this.#flushing = undefined;
  }

  /** Linux does not retry pages that it failed to write, and a gap in the log would lose all that follows it. */
  async #flushLog(): Promise<void> {
    if (this.#lastFlushFailed && this.#sqlite.pragma('wal_checkpoint(TRUNCATE)', { simple: true }) !== 0)
      throw new Error('the database is busy, and its log cannot be rewritten after a failed flush');
    this.#lastFlushFailed = true;
    await promisify(fdatasync)(this.#log);
    this.#lastFlushFailed = false;
  }
}
