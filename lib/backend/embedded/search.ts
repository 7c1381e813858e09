import { finderOf } from '../../util/find-text.js';
import { takingTurns } from '../../util/turns.js';
import type { SearchIndex, Words } from '../backend.js';
import type { Database } from './database.js';

const TRIGRAM = 3;
const MAX_PHRASE = 64;
/** A query cannot yield, and walks every mailbox's messages, so each covers only so many rows of the index. */
const ROWS_PER_QUERY = 256;

/** The longest piece in which no trigram comes twice. The index would walk a message once for each repeat. */
function phraseIn(needle: string): string {
  const characters = [...needle];
  const lastSeen = new Map<string, number>();
  let longest = characters.slice(0, TRIGRAM);
  for (let at = 0, start = 0; at + TRIGRAM <= characters.length && longest.length < MAX_PHRASE; at++) {
    const trigram = characters.slice(at, at + TRIGRAM).join('');
    start = Math.max(start, (lastSeen.get(trigram) ?? -1) + 1);
    lastSeen.set(trigram, at);
    if (at + TRIGRAM - start > longest.length) longest = characters.slice(start, at + TRIGRAM);
  }
  return longest.join('');
}

/** SQLite's FTS5, by trigram, so that any piece of a word is found. */
export class EmbeddedSearch implements SearchIndex {
  readonly #database: Database;
  readonly #now: () => number;

  constructor(database: Database, now: () => number) {
    this.#database = database;
    this.#now = now;
  }

  async put(box: string, ref: string, { about, head, body }: Words, expiresAt?: number): Promise<void> {
    const name = this.#database.statement<{ id: number }>(
      'INSERT OR IGNORE INTO searched (box, ref, expires_at) VALUES (?, ?, ?) RETURNING id',
    );
    const words = this.#database.statement('INSERT INTO words (rowid, about, head, body) VALUES (?, ?, ?, ?)');
    await this.#database.writeAhead(() => {
      for (const { id } of name.all(box, ref, expiresAt ?? null)) words.run(id, about, head, body);
    });
  }

  async delete(box: string, ref: string): Promise<void> {
    await this.#database.writeAhead(() => this.#deleteWhere('box = ? AND ref = ?', box, ref));
  }

  async find(box: string, needle: string, kinds: (keyof Words)[]): Promise<Set<string>> {
    const ranges = this.#database
      .statement<{ first: number; last: number }>(
        `SELECT min(id) AS first, max(id) AS last FROM searched WHERE box = ? GROUP BY id / ${ROWS_PER_QUERY}`,
      )
      .all(box);
    const wordsOf = this.#database.statement<Words>(
      'SELECT about, head, body FROM searched CROSS JOIN words ON words.rowid = id WHERE box = ? AND ref = ?',
    );
    const phrase = phraseIn(needle);
    const isIn = finderOf(needle);
    const giveWay = takingTurns();
    const found = new Set<string>();
    for (const { first, last } of ranges) {
      for (const ref of this.#findPhrase(box, phrase, kinds, first, last)) {
        const words = phrase === needle ? undefined : wordsOf.get(box, ref);
        if (phrase === needle || kinds.some((kind) => words && isIn(words[kind]))) found.add(ref);
        if (words) await giveWay();
      }
      await giveWay();
    }
    return found;
  }

  #findPhrase(box: string, phrase: string, kinds: (keyof Words)[], first: number, last: number): string[] {
    const isIndexed = [...phrase].length >= TRIGRAM;
    const source = isIndexed
      ? 'words CROSS JOIN searched ON id = words.rowid WHERE words.rowid BETWEEN ? AND ? AND box = ? AND words MATCH ?'
      : `searched NOT INDEXED CROSS JOIN words ON words.rowid = id WHERE id BETWEEN ? AND ? AND box = ?
         AND (${kinds.map((kind) => `instr(${kind}, ?)`).join(' OR ')})`;
    const values = isIndexed ? [`{${kinds.join(' ')}}: "${phrase.replaceAll('"', '""')}"`] : kinds.map(() => phrase);
    const row = this.#database
      .statement<{ refs: string | null }>(`SELECT group_concat(ref, ' ') AS refs FROM ${source}`)
      // FTS5 ignores a bound on the rowid unless it is an integer, and a number is bound as a real.
      .get(BigInt(first), BigInt(last), box, ...values);
    return row?.refs?.split(' ') ?? [];
  }

  async deleteExpired(): Promise<void> {
    const some = 'id IN (SELECT id FROM searched WHERE expires_at <= ? LIMIT 200)';
    while (await this.#database.write(() => this.#deleteWhere(some, this.#now()) > 0));
  }

  #deleteWhere(condition: string, ...values: unknown[]): number {
    const rows = this.#database
      .statement<{ id: number }>(`DELETE FROM searched WHERE ${condition} RETURNING id`)
      .all(...values);
    for (const { id } of rows) this.#database.statement('DELETE FROM words WHERE rowid = ?').run(id);
    return rows.length;
  }
}
