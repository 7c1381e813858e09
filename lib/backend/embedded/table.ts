import { randomToken } from '../../util/id.js';
import { yieldingWhenBusy } from '../../util/turns.js';
import { INDEXES, type Item, type Key, type NewItem, type Range, type Table } from '../backend.js';
import type { Database } from './database.js';

type Text = string | Uint8Array;
type Row = { partition: Text; sort: Text; revision: string; data: string };
type Found = { rowid: number; revision: string; expires_at: number | null } & Record<string, unknown>;

/** The library cuts a string at its first NUL, so a key that has one goes in and out as bytes. */
const TEXT = 'CAST(? AS TEXT)';
const whole = (column: string): string =>
  `iif(instr(CAST(${column} AS BLOB), x'00'), CAST(${column} AS BLOB), ${column}) AS ${column}`;
const bound = (text: string): Text => (text.includes('\0') ? Buffer.from(text) : text);
const read = (text: Text): string => (typeof text === 'string' ? text : Buffer.from(text).toString());

const AT_KEY = `partition = ${TEXT} AND sort = ${TEXT}`;
const LIVE = '(expires_at IS NULL OR expires_at > ?)';
const INDEXED = ['expires_at', ...INDEXES.map((index) => `by_${index}`)];
const placeholder = (column: string): string => (column.startsWith('by_') ? TEXT : '?');
const FIND = `SELECT rowid, revision, ${INDEXED} FROM items WHERE ${AT_KEY}`;
const INSERT = `INSERT INTO items (partition, sort, revision, data, ${INDEXED}) VALUES (${TEXT}, ${TEXT}, ?, ?, ${INDEXED.map(placeholder)})`;
const GET = `SELECT revision, data FROM items WHERE ${AT_KEY} AND ${LIVE}`;
const EXPIRY_BATCH = 2000;

const toItem = ({ partition, sort, revision, data }: Row): Item => ({
  partition: read(partition),
  sort: read(sort),
  revision,
  data: JSON.parse(data),
});

export class EmbeddedTable implements Table {
  readonly #database: Database;
  readonly #now: () => number;
  readonly #giveWay = yieldingWhenBusy();

  constructor(database: Database, now: () => number) {
    this.#database = database;
    this.#now = now;
  }

  async get(key: Key): Promise<Item | undefined> {
    await this.#giveWay();
    return this.#read(key);
  }

  put(item: NewItem, expected?: string | null): Promise<string | undefined> {
    return this.#database.write(this.#prepareWrite(item, expected));
  }

  async putAll(items: NewItem[]): Promise<void> {
    const writes = items.map((item) => this.#prepareWrite(item));
    if (writes.length > 0) await this.#database.write(() => writes.map((write) => write()));
  }

  async delete({ partition, sort }: Key): Promise<void> {
    const remove = this.#database.statement(`DELETE FROM items WHERE ${AT_KEY}`);
    await this.#database.write(() => remove.run(bound(partition), bound(sort)));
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
    await this.#giveWay();
    const sql = `SELECT ${whole('partition')}, ${whole('sort')}, revision, data FROM items
      WHERE items.${index ? `by_${index}` : 'partition'} = ${TEXT} AND items.sort BETWEEN ${TEXT} AND ${TEXT} AND ${LIVE}
      ORDER BY items.sort ${descending ? 'DESC' : 'ASC'} LIMIT +?`;
    return this.#database
      .statement<Row>(sql)
      .all(...[partition, from, to].map(bound), this.#now(), limit)
      .map(toItem);
  }

  /** What DynamoDB's time to live does by itself. */
  async deleteExpired(): Promise<void> {
    const remove = this.#database.statement(
      'DELETE FROM items WHERE rowid IN (SELECT rowid FROM items WHERE expires_at <= ? LIMIT ?)',
    );
    while (await this.#database.write(() => remove.run(this.#now(), EXPIRY_BATCH).changes === EXPIRY_BATCH));
  }

  #read({ partition, sort }: Key): Item | undefined {
    const row = this.#database.statement<Row>(GET).get(bound(partition), bound(sort), this.#now());
    return row && { partition, sort, revision: row.revision, data: JSON.parse(row.data) };
  }

  /** Serializes now, so that one bad item cannot fail the transaction that it shares. */
  #prepareWrite(item: NewItem, expected?: string | null): () => string | undefined {
    const [revision, data, key] = [randomToken(), JSON.stringify(item.data), [bound(item.partition), bound(item.sort)]];
    const indexed = [item.expiresAt ?? null, ...INDEXES.map((index) => bound(item.indexes?.[index] ?? '') || null)];
    return () => {
      const found = this.#database.statement<Found>(FIND).get(...key);
      const current = found && (found.expires_at ?? Number.POSITIVE_INFINITY) > this.#now() ? found.revision : null;
      if (expected !== undefined && expected !== current) return undefined;
      if (found) this.#update(found, revision, data, indexed);
      else this.#database.statement(INSERT).run(...key, revision, data, ...indexed);
      return revision;
    };
  }

  /** SQLite rewrites a page of every index whose column is assigned, whether or not its value changes. */
  #update(found: Found, revision: string, data: string, after: unknown[]): void {
    const changed = (_: unknown, position: number): boolean => found[INDEXED[position] ?? ''] !== after[position];
    const columns = ['revision', 'data', ...INDEXED.filter(changed)];
    this.#database
      .statement(`UPDATE items SET ${columns.map((column) => `${column} = ${placeholder(column)}`)} WHERE rowid = ?`)
      .run(revision, data, ...after.filter(changed), found.rowid);
  }
}
