// Adds and removes aliases, and refuses those that could not work.

import { AddressResolver } from '../access/address-resolver.js';
import { type Alias, changeAlias, findAlias, listAliases } from '../access/aliases.js';
import { filesByRecipient, requiresMailbox } from '../config/local-domains.js';
import type { Config } from '../config/schema.js';
import { canonicalAddress, recipientKey, splitAddress } from '../mail/address.js';
import { withoutTag } from '../mail/address-template.js';
import { isPlainAddress } from '../mail/originator.js';
import { addressPattern } from '../mail/wildcard.js';
import type { Holder } from '../mailbox/accounts.js';
import { mayNeedNoMailbox } from '../routing/alias-routes.js';
import { routesFor } from '../routing/rules.js';
import type { Runtime } from '../runtime/runtime.js';
import { ConflictError, NotFoundError } from '../util/errors.js';

/** So that an alias fits into one table item. */
const MAX_TARGETS = 1000;

export interface CheckedAlias extends Alias {
  /** The addresses that it leads to which need a mailbox, and have none. */
  unknown: string[];
  /** Those at other domains which the routes would give a new mailbox here, and not send out. */
  misfiled: string[];
}

function readAliasAddress(written: string): string {
  const address = addressPattern(written);
  const { local } = splitAddress(address);
  if (!isPlainAddress(address) || (local !== '*' && local.includes('*')))
    throw new Error(`"${written}" is not an address. Write sales@example.com, or @example.com for a catch-all.`);
  return address;
}

/** Another server may mind the case of a local part (RFC 5321 §2.4). */
function readTarget(written: string): string {
  if (!isPlainAddress(written) || written.includes('*'))
    throw new Error(`"${written}" is not an address such as ann@example.com.`);
  return recipientKey(written);
}

const includes = (targets: string[], wanted: string): boolean =>
  targets.some((target) => canonicalAddress(target) === canonicalAddress(wanted));

/** Routes that ask who sends cannot be judged here. */
const ANY_MESSAGE = { envelope: { from: '', listener: '', client: '' } };

const isFiledHere = (config: Config, address: string): boolean =>
  ['', ...Object.keys(config.listeners)]
    .flatMap((listener) => routesFor(config, { envelope: { ...ANY_MESSAGE.envelope, listener } }, address))
    .some(({ deliver = [], rewrite }) => !rewrite?.to && deliver.some((name) => filesByRecipient(config, name)));

async function checkAlias(runtime: Runtime, alias: Alias): Promise<CheckedAlias & { loops: string[] }> {
  const resolver = new AddressResolver(runtime, { proposed: alias });
  await resolver.targetsOf([alias.address]);
  const { config } = runtime;
  const unknown: string[] = [];
  const misfiled: string[] = [];
  for await (const { address, account, next, isUnknown } of resolver.follow(alias.address)) {
    if (isUnknown && !mayNeedNoMailbox(config, ANY_MESSAGE, address)) unknown.push(address);
    // In a mail catcher, every address is meant to get a mailbox.
    const isOutside = !account && !next && requiresMailbox(config, alias.address) && !requiresMailbox(config, address);
    if (isOutside && isFiledHere(config, address)) misfiled.push(address);
  }
  return { ...alias, unknown, misfiled, loops: [...resolver.loops] };
}

const loopAt = (address: string | undefined): ConflictError =>
  new ConflictError(`That would be a loop: mail for ${address} would come back to it.`);

async function refuseIfUnworkable(runtime: Runtime, { address, targets }: Alias): Promise<void> {
  if (targets.length > MAX_TARGETS) throw new ConflictError(`An alias has up to ${MAX_TARGETS} targets.`);
  const { loops } = await checkAlias(runtime, { address, targets });
  if (loops.length > 0 || targets.every((target) => includes([address], target))) throw loopAt(loops[0] ?? address);
}

/** Adds to the targets that it has. */
export async function addAlias(runtime: Runtime, written: string, writtenTargets: string[]): Promise<CheckedAlias> {
  const address = readAliasAddress(written);
  const added = writtenTargets.map(readTarget);
  const hasMailbox = (await runtime.mailboxes.accounts.find(address)) !== undefined;
  let fresh: string[] = [];
  const targets = await changeAlias(runtime, address, async (present) => {
    fresh = added.filter((target) => !includes(present, target));
    const all = [...new Map([...present, ...added].map((target) => [canonicalAddress(target), target])).values()];
    if (hasMailbox && present.length === 0 && !includes(all, address))
      throw new ConflictError(
        `${address} has a mailbox, which would get no more mail. Name it among the targets to keep a copy there, or delete it first.`,
      );
    await refuseIfUnworkable(runtime, { address, targets: all });
    return all;
  });
  const { loops, ...checked } = await checkAlias(runtime, { address, targets });
  // Someone else has added the other half of a loop in the meantime.
  if (loops.length > 0) {
    await changeAlias(runtime, address, (present) => present.filter((target) => !includes(fresh, target)));
    throw loopAt(loops[0]);
  }
  return checked;
}

/** An alias that leads only to its own mailbox is none. */
const withoutIdle = (address: string, targets: string[]): string[] =>
  targets.every((target) => includes([address], target)) ? [] : targets;

/** With no targets named, the whole alias. Gives those that are left. */
export async function removeAlias(runtime: Runtime, written: string, removed: string[]): Promise<Alias> {
  const address = readAliasAddress(written);
  const targets = await changeAlias(runtime, address, (present) => {
    if (present.length === 0) throw new NotFoundError(`There is no alias ${address}.`);
    const absent = removed.find((target) => !includes(present, target));
    if (absent) throw new NotFoundError(`${absent} is no target of ${address}. Its targets are ${present.join(', ')}.`);
    return removed.length > 0
      ? withoutIdle(
          address,
          present.filter((target) => !includes(removed, target)),
        )
      : [];
  });
  return { address, targets };
}

export async function checkAliases(runtime: Runtime): Promise<CheckedAlias[]> {
  const all: CheckedAlias[] = [];
  for await (const alias of listAliases(runtime)) {
    const { unknown, misfiled } = await checkAlias(runtime, alias);
    all.push({ ...alias, unknown, misfiled });
  }
  return all;
}

/** So that the next account of this name does not get the last one's share. Gives the aliases that have changed. */
export async function removeFromAliases(runtime: Runtime, name: string, holder: Holder): Promise<string[]> {
  const leadsHere = async (target: string): Promise<boolean> => {
    const address = canonicalAddress(target);
    if (address === name || withoutTag(address) !== name) return address === name;
    return !(await runtime.mailboxes.accounts.find(address)) && !(await findAlias(runtime, address));
  };
  const changed: string[] = [];
  const emptied: string[] = [];
  for await (const { address, targets } of listAliases(runtime)) {
    const gone: string[] = [];
    for (const target of targets) if (await leadsHere(target)) gone.push(target);
    if (gone.length === 0) continue;
    const left = await changeAlias(runtime, address, (present) =>
      withoutIdle(
        address,
        present.filter((target) => !gone.includes(target)),
      ),
    );
    changed.push(address);
    if (left.length === 0 && !(await runtime.mailboxes.accounts.find(address))) emptied.push(address);
  }
  // An alias that has lost its last target is gone too, and mail for it from another alias would wait in vain.
  for (const address of emptied) {
    if (holder !== 'nobody' || requiresMailbox(runtime.config, address))
      await runtime.mailboxes.accounts.recordDeletion(address);
    changed.push(...(await removeFromAliases(runtime, address, holder)));
  }
  return [...new Set(changed)];
}
