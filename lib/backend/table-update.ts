import type { Key, Table } from './backend.js';

const MAX_CONFLICTS = 50;

/** Replaces an item's data, and tries again if another writer gets in first. `alter` gives nothing to leave it alone. */
export async function updateItem<Data>(
  table: Table,
  key: Key,
  alter: (stored: unknown) => Data | undefined | Promise<Data | undefined>,
): Promise<Data | undefined> {
  for (let conflicts = 0; conflicts < MAX_CONFLICTS; conflicts++) {
    const item = await table.get(key);
    const data = await alter(item?.data);
    if (data === undefined || (await table.put({ ...key, data }, item?.revision ?? null))) return data;
  }
  throw new Error(`The item ${key.partition} keeps changing`);
}

/** An item that expired this long ago stays expired, whatever the clock does. */
const LONG_AGO_MS = 365 * 86_400_000;

/** Removes an item only if it still has this revision. A delete takes no condition, but an expired item counts as absent. */
export async function removeUnchanged(table: Table, key: Key, revision: string, now: number): Promise<boolean> {
  return (await table.put({ ...key, data: null, expiresAt: now - LONG_AGO_MS }, revision)) !== undefined;
}
