import { randomToken } from '../../util/id.js';
import { INDEXES, type Item, type Key, type NewItem, type Range, type Table } from '../backend.js';
import type { Database } from './database.js';

type Row = Item & { data: string };
type Found = [rowid: number, revision: string, expiresAt: number | null, ...indexes: (string | null)[]];

const SELECT = 'SELECT partition, sort, revision, data FROM items';
const LIVE = '(expires_at IS NULL OR expires_at > ?)';
const INDEXED = ['expires_at', ...INDEXES.map((index) => `by_${index}`)];
const FIND = `SELECT rowid, revision, ${INDEXED} FROM items WHERE partition = ? AND sort = ?`;
const INSERT = `INSERT INTO items (partition, sort, revision, data, ${INDEXED}) VALUES (?, ?, ?, ?, ${INDEXED.map(() => '?')})`;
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
    const [revision, data] = [randomToken(), JSON.stringify(item.data)];
    const indexed = [item.expiresAt ?? null, ...INDEXES.map((index) => item.indexes?.[index] ?? null)];
    return () => {
      const found = this.#database.statement<Found>(FIND).raw().get(item.partition, item.sort);
      const current = found && (found[2] ?? Number.POSITIVE_INFINITY) > this.#now() ? found[1] : null;
      if (expected !== undefined && expected !== current) return undefined;
      if (found) this.#update(found, revision, data, indexed);
      else this.#database.statement(INSERT).run(item.partition, item.sort, revision, data, ...indexed);
      return revision;
    };
  }

  /** SQLite rewrites a page of every index whose column is assigned, whether or not its value changes. */
  #update([rowid, , ...before]: Found, revision: string, data: string, after: unknown[]): void {
    const changed = (_: unknown, position: number): boolean => before[position] !== after[position];
    const columns = ['revision', 'data', ...INDEXED.filter(changed)];
    this.#database
      .statement(`UPDATE items SET ${columns.join(' = ?, ')} = ? WHERE rowid = ?`)
      .run(revision, data, ...after.filter(changed), rowid);
  }
}
