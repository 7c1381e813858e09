import { deflateRawSync, inflateRawSync } from 'node:zlib';
import { finderOf } from '../../util/find-text.js';
import { takingTurns } from '../../util/turns.js';
import type { Key, SearchIndex, Table, Words } from '../backend.js';
import { scan } from '../table-scan.js';

const KINDS = ['about', 'head', 'body'] as const;

const keyOf = (box: string, ref: string): Key => ({ partition: `mailbox#words#${box}`, sort: ref });

/** Each message's words, compressed, in the table. A search reads those of the whole box, and none of its mail. */
export class TableSearch implements SearchIndex {
  readonly #table: Table;

  constructor(table: Table) {
    this.#table = table;
  }

  async put(box: string, ref: string, words: Words, expiresAt?: number): Promise<void> {
    // The words have no line breaks.
    const data = deflateRawSync(KINDS.map((kind) => words[kind]).join('\n')).toString('base64');
    await this.#table.put({ ...keyOf(box, ref), data, expiresAt });
  }

  delete(box: string, ref: string): Promise<void> {
    return this.#table.delete(keyOf(box, ref));
  }

  async find(box: string, needle: string, kinds: (keyof Words)[]): Promise<Set<string>> {
    const found = new Set<string>();
    const isIn = finderOf(needle);
    const giveWay = takingTurns();
    for await (const { sort, data } of scan(this.#table, { partition: keyOf(box, '').partition })) {
      const lines = String(inflateRawSync(Buffer.from(String(data), 'base64'))).split('\n');
      if (kinds.some((kind) => isIn(lines[KINDS.indexOf(kind)] ?? ''))) found.add(sort);
      await giveWay();
    }
    return found;
  }
}
