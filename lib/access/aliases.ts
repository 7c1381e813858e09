// Aliases: addresses whose mail goes to other addresses. They are data, and change with no reload.

import * as z from 'zod';
import type { Key } from '../backend/backend.js';
import { scan } from '../backend/table-scan.js';
import { removeUnchanged } from '../backend/table-update.js';
import { ACCESS_CACHE_MS, isName } from '../mailbox/accounts.js';
import type { Runtime } from '../runtime/runtime.js';
import { memoize } from '../util/memoize.js';
import { TtlCache } from '../util/ttl-cache.js';

const storedSchema = z.object({ v: z.literal(1), targets: z.array(z.string()), createdAt: z.number().default(0) });

/** `address` is canonical, and is `*@DOMAIN` for a catch-all. */
export interface Alias {
  address: string;
  targets: string[];
}

const aliasKey = (address: string): Key => ({ partition: 'alias', sort: address });

async function findStored({ backend }: Runtime, address: string): Promise<z.infer<typeof storedSchema> | undefined> {
  const item = isName(address) ? await backend.table.get(aliasKey(address)) : undefined;
  return item && storedSchema.parse(item.data);
}

/** Gives its targets. */
export const findAlias = async (runtime: Runtime, address: string): Promise<string[] | undefined> =>
  (await findStored(runtime, address))?.targets;

export const aliasCreatedAt = async (runtime: Runtime, address: string): Promise<number | undefined> =>
  (await findStored(runtime, address))?.createdAt;

export async function* listAliases({ backend }: Runtime): AsyncGenerator<Alias> {
  for await (const { sort, data } of scan(backend.table, { partition: 'alias' }))
    yield { address: sort, targets: storedSchema.parse(data).targets };
}

/** `change` sees the targets as they stand at the moment of writing. An alias that is left with none is removed. */
export async function changeAlias(
  runtime: Runtime,
  address: string,
  change: (targets: string[]) => string[] | Promise<string[]>,
): Promise<string[]> {
  const { table } = runtime.backend;
  const key = aliasKey(address);
  const item = await table.get(key);
  const stored = storedSchema.parse(item?.data ?? { v: 1, targets: [], createdAt: runtime.now() });
  const targets = await change(stored.targets);
  const isWritten =
    targets.length > 0
      ? await table.put({ ...key, data: { ...stored, targets } }, item?.revision ?? null)
      : !item || (await removeUnchanged(table, key, item.revision, runtime.now()));
  return isWritten ? targets : changeAlias(runtime, address, change);
}

const recentOf = memoize((runtime: Runtime) => new TtlCache<boolean>(ACCESS_CACHE_MS, runtime.now));

/** A relay has no aliases, and must not pay DynamoDB for each recipient to hear so. */
export async function hasAliases(runtime: Runtime): Promise<boolean> {
  const recent = runtime.platform === 'aws' ? recentOf(runtime).get('any') : undefined;
  if (recent !== undefined) return recent;
  const found = await runtime.backend.table.query({ partition: 'alias', limit: 1 });
  return recentOf(runtime).set('any', found.length > 0);
}
