import { randomToken } from '../../util/id.js';
import { INDEXES, type Item, type Key, type NewItem, type Range, type Table } from '../backend.js';
import type { Database } from './database.js';

type Row = Item & { data: string };

const SELECT = 'SELECT partition, sort, revision, data FROM items';
const LIVE = '(expires_at IS NULL OR expires_at > ?)';
const VALUE_COLUMNS = ['revision', 'data', 'expires_at', ...INDEXES.map((index) => `by_${index}`)];
const ASSIGN = VALUE_COLUMNS.map((column) => `${column} = ?`).join(', ');
const UPSERT = `INSERT INTO items (${VALUE_COLUMNS}, partition, sort) VALUES (${VALUE_COLUMNS.map(() => '?')}, ?, ?)
  ON CONFLICT DO UPDATE SET ${VALUE_COLUMNS.map((column) => `${column} = excluded.${column}`)}`;
const INSERT = `${UPSERT} WHERE expires_at <= ?`;
const UPDATE = `UPDATE items SET ${ASSIGN} WHERE partition = ? AND sort = ? AND revision = ? AND ${LIVE}`;
const GET = `${SELECT} WHERE partition = ? AND sort = ? AND ${LIVE}`;
const EXPIRY_BATCH = 2000;

const toItem = (row: Row): Item => ({ ...row, data: JSON.parse(row.data) });

export class EmbeddedTable implements Table {
  readonly #database: Database;
  readonly #now: () => number;

  constructor(database: Database, now: () => number) {
    this.#database = database;
    this.#now = now;
  }

  async get(key: Key): Promise<Item | undefined> {
    return this.#read(key);
  }

  put(item: NewItem, expected?: string | null): Promise<string | undefined> {
    return this.#database.write(this.#prepareWrite(item, expected));
  }

  async delete({ partition, sort }: Key): Promise<void> {
    const remove = this.#database.statement('DELETE FROM items WHERE partition = ? AND sort = ?');
    await this.#database.write(() => remove.run(partition, sort));
  }

  add(
    key: Key,
    amount: number,
    { expiresAt, most }: { expiresAt: number; most?: number },
  ): Promise<number | undefined> {
    return this.#database.write(() => {
      const sum = Number(this.#read(key)?.data ?? 0) + amount;
      if (most !== undefined && sum > most) return undefined;
      this.#prepareWrite({ ...key, data: sum, expiresAt })();
      return sum;
    });
  }

  async query({ partition, index, from = '', to = '\u{10ffff}', descending, limit }: Range): Promise<Item[]> {
    const sql = `${SELECT} WHERE ${index ? `by_${index}` : 'partition'} = ? AND sort BETWEEN ? AND ? AND ${LIVE}
      ORDER BY sort ${descending ? 'DESC' : 'ASC'} LIMIT +?`;
    return this.#database.statement<Row>(sql).all(partition, from, to, this.#now(), limit).map(toItem);
  }

  /** What DynamoDB's time to live does by itself. */
  async deleteExpired(): Promise<void> {
    const remove = this.#database.statement(
      'DELETE FROM items WHERE rowid IN (SELECT rowid FROM items WHERE expires_at <= ? LIMIT ?)',
    );
    while (await this.#database.write(() => remove.run(this.#now(), EXPIRY_BATCH).changes === EXPIRY_BATCH));
  }

  #read({ partition, sort }: Key): Item | undefined {
    const row = this.#database.statement<Row>(GET).get(partition, sort, this.#now());
    return row && toItem(row);
  }

  /** Serializes now, so that one bad item cannot fail the transaction that it shares. */
  #prepareWrite(item: NewItem, expected?: string | null): () => string | undefined {
    const revision = randomToken();
    const indexes = INDEXES.map((index) => item.indexes?.[index] ?? null);
    const values = [revision, JSON.stringify(item.data), item.expiresAt ?? null, ...indexes, item.partition, item.sort];
    return () => {
      const run = (sql: string, ...condition: unknown[]): number =>
        this.#database.statement(sql).run(...values, ...condition).changes;
      if (expected === undefined) return run(UPSERT) ? revision : undefined;
      const changes = expected === null ? run(INSERT, this.#now()) : run(UPDATE, expected, this.#now());
      return changes ? revision : undefined;
    };
  }
}
