import { address } from '../config/values.js';
import type { Suppression } from '../ledger/suppressions.js';
import { findSuppression, suppress, suppressions, unsuppress } from '../ledger/suppressions.js';
import type { Runtime } from '../runtime/runtime.js';
import { ConflictError, NotFoundError } from '../util/errors.js';
import type { Page, Paging } from './paging.js';
import { firstPage } from './paging.js';

export const listSuppressions = ({ backend }: Runtime, { limit, cursor }: Paging): Promise<Page<Suppression>> =>
  firstPage(suppressions(backend.table, cursor), limit, ({ address }) => address);

export async function addSuppression(
  { backend, config, now }: Runtime,
  written: string,
  reason: string,
): Promise<Suppression> {
  if (!config.suppression)
    throw new ConflictError('The list would have no effect: set suppression: true in the configuration');
  return suppress(backend.table, address.max(254).parse(written), reason, now());
}

export async function removeSuppression({ backend }: Runtime, written: string): Promise<void> {
  if (!(await findSuppression(backend.table, written))) throw new NotFoundError(`${written} is not suppressed`);
  await unsuppress(backend.table, written);
}
