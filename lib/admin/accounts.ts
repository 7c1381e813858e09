// What an operator does to an account: make, change, unbind and delete it.

import * as z from 'zod';
import { findAlias } from '../access/aliases.js';
import { homeMailboxOf } from '../access/key-holder.js';
import { keysOf } from '../access/keys.js';
import { requiresMailbox } from '../config/local-domains.js';
import { rateSchema } from '../config/policies.js';
import { address, name as boxName, size } from '../config/values.js';
import { canonicalAddress, canonicalDomainOf, splitAddress } from '../mail/address.js';
import { isPlainAddress } from '../mail/originator.js';
import type { Account, Holder } from '../mailbox/accounts.js';
import type { Runtime } from '../runtime/runtime.js';
import { ConflictError } from '../util/errors.js';
import { type Access, endCredentials, endMailboxKeys } from './access.js';
import { removeFromAliases } from './aliases.js';
import { firstPage, iso, type Page, type Paging } from './paging.js';

export const accountSchema = z.object({
  name: z.string(),
  id: z.string().describe('A later account of the same name has another.'),
  state: z.enum(['active', 'disabled', 'deleting']),
  createdAt: z.string(),
  quota: z.number().optional().describe('In bytes.'),
  rate: z.record(z.string(), z.number().optional()).optional(),
  boundTo: z.object({ issuer: z.string(), subject: z.string() }).optional().describe('Who may sign in to it.'),
});
export type AccountSummary = z.infer<typeof accountSchema>;

export const accountChangeSchema = z.strictObject({
  disabled: z.boolean().optional(),
  quota: size.nullable().optional().describe('`null` lifts it.'),
  rate: rateSchema.nullable().optional().describe('The most messages that it may send. `null` lifts it.'),
});

export function summarizeAccount(account: Account): AccountSummary {
  const { name, id, deleting, disabled, createdAt, quota, rate, binding } = account;
  const state = deleting ? 'deleting' : disabled ? 'disabled' : 'active';
  return { name, id, state, createdAt: iso(createdAt), quota, rate, boundTo: binding };
}

export async function listAccounts({ mailboxes }: Runtime, { limit, cursor }: Paging): Promise<Page<AccountSummary>> {
  const { items, next } = await firstPage(mailboxes.accounts.list(cursor), limit, ({ name }) => name);
  return { items: items.map(summarizeAccount), next };
}

/** Either a From field may carry it as it is, or its local part is rightly quoted (RFC 5321 §4.1.2). */
function isUsableAddress(written: string): boolean {
  const isQuoted = /^"(?:[^"\\\p{C}]|\\\P{C})+"$/u.test(splitAddress(written).local);
  return isPlainAddress(isQuoted ? `quoted@${canonicalDomainOf(written)}` : canonicalAddress(written));
}

const newAddress = address
  .refine(isUsableAddress, 'expected an address such as name@example.com')
  .refine((written) => !written.startsWith('*@'), 'a catch-all is an alias, and not a mailbox');

export async function createAccount(runtime: Runtime, written: string): Promise<Account> {
  const name = canonicalAddress((written.includes('@') ? address.max(254) : boxName).parse(written));
  const found = await runtime.mailboxes.accounts.findStored(name);
  if (!found && written.includes('@')) newAddress.parse(written);
  if (found?.deleting) await deleteAccount(runtime, name);
  if (!found && (await findAlias(runtime, name)))
    throw new ConflictError(
      `${name} is an alias, so a mailbox of that name would get no mail. Remove the alias first.`,
    );
  return runtime.mailboxes.accounts.ensureExists(name);
}

export async function changeAccount(
  { mailboxes }: Runtime,
  written: string,
  { disabled, quota, rate }: z.output<typeof accountChangeSchema>,
): Promise<AccountSummary> {
  const changes = {
    ...(disabled !== undefined && { disabled }),
    ...(quota !== undefined && { quota: quota ?? undefined }),
    ...(rate !== undefined && { rate: rate ?? undefined }),
  };
  return summarizeAccount(await mailboxes.accounts.update(canonicalAddress(written), () => changes));
}

/** The next person to sign in with its address gets the account, so nothing of the last one's may go on working. */
export async function unbindAccount(
  runtime: Runtime,
  written: string,
): Promise<{ account: AccountSummary; ended: Access[] }> {
  const { accounts } = runtime.mailboxes;
  // One that was never bound may have passwords and keys all the same.
  const { name } = await accounts.get(canonicalAddress(written));
  // Before, in case this is cut short; and after, for whatever a sign-in has made in between.
  const ended = await endCredentials(runtime, name);
  const account = summarizeAccount(await accounts.unbind(name));
  return { account, ended: [...ended, ...(await endCredentials(runtime, name))] };
}

/** A mail catcher makes a mailbox for any address, an operator's too. Emptying it says nothing of that person. */
async function holderOf(runtime: Runtime, name: string): Promise<Holder> {
  const { binding, wasUnbound, disabled } = (await runtime.mailboxes.accounts.findStored(name)) ?? {};
  if ((binding ?? wasUnbound ?? disabled) || requiresMailbox(runtime.config, name)) return 'person';
  return (await keysOf(runtime).list()).some((key) => homeMailboxOf(key) === name) ? 'key' : 'nobody';
}

/** Access ends with the first step. If the rest is cut short, the next call finishes it. */
export async function deleteAccount(
  runtime: Runtime,
  written: string,
): Promise<{ aliases: string[]; ended: Access[] }> {
  const { mailboxes } = runtime;
  const name = canonicalAddress(written);
  const holder = await holderOf(runtime, name);
  const account = await mailboxes.accounts.beginDeletion(name, holder);
  const ended = await (holder === 'person' ? endCredentials : endMailboxKeys)(runtime, name);
  const aliases = await removeFromAliases(runtime, name, holder);
  await mailboxes.empty(account);
  await mailboxes.accounts.finishDeletion(account);
  return { aliases, ended };
}
