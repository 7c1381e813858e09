import { takingTurns } from '../util/turns.js';
import type { Item, Range, Table } from './backend.js';

const MAX_PAGE = 200;

/** Every item in a range. Pages start at `first` items and grow, so a reader that stops early has paid for little. */
export async function* scan(table: Table, range: Omit<Range, 'limit'>, first = MAX_PAGE): AsyncGenerator<Item> {
  // SQLite answers without waiting, so a long scan would hold up everyone else.
  const giveWay = takingTurns();
  let last: string | undefined;
  for (let limit = first; ; limit = Math.min(MAX_PAGE, 2 * limit)) {
    const items = await table.query({
      ...range,
      ...(last !== undefined && { [range.descending ? 'to' : 'from']: last }),
      limit,
    });
    yield* items.filter(({ sort }) => sort !== last);
    if (items.length < limit) return;
    last = items.at(-1)?.sort;
    await giveWay();
  }
}

/** Scans several ranges as one, in the order of their sort keys. */
export async function* scanTogether(table: Table, ranges: Omit<Range, 'limit'>[]): AsyncGenerator<Item> {
  const cursors = await Promise.all(
    ranges.map(async (range) => {
      const items = scan(table, range, 6);
      return { items, head: (await items.next()).value as Item | undefined };
    }),
  );
  const comesFirst = (a: Item, b: Item): boolean => a.sort < b.sort !== Boolean(ranges[0]?.descending);
  for (;;) {
    const next = cursors.reduce((best, other) =>
      !best.head || (other.head && comesFirst(other.head, best.head)) ? other : best,
    );
    if (!next.head) return;
    yield next.head;
    next.head = (await next.items.next()).value as Item | undefined;
  }
}
