// Puts a waiting delivery through today's rules again, for a reroute.

import { removeUnchanged } from '../backend/table-update.js';
import { filesByRecipient } from '../config/local-domains.js';
import { hasDestination } from '../destinations/dead-letters.js';
import type { Delivery, Planned, Recipient } from '../ledger/delivery.js';
import { isWaiting, openRecipients, originalsOf, withoutLease } from '../ledger/delivery.js';
import type { Entry } from '../ledger/ledger.js';
import { shardOf } from '../ledger/locations.js';
import { recipientKey } from '../mail/address.js';
import { planEvent } from '../notices/posted-events.js';
import { ALREADY_GONE, stillOwed, withoutRepeats } from '../routing/copies.js';
import { joinTreatments } from '../routing/joined-steps.js';
import { planFor } from '../routing/plan-for.js';
import type { Runtime } from '../runtime/runtime.js';
import { addressesToReplan } from './replan-addresses.js';

const LOCK_MS = 60_000;

/**
 * The other targets of the same alias that are held, or were cancelled, dropped or bounced before they had a destination.
 * Planning the alias again must not release them along with this delivery.
 */
function settledTargets(delivery: Delivery, all: Delivery[]): Set<string> {
  const originals = new Set(delivery.originals);
  const keysOf = (recipients: Recipient[]): string[] => recipients.map(({ address }) => recipientKey(address));
  const verdicts = all.filter((other) => !other.destination && other.originals?.some((each) => originals.has(each)));
  const settled = new Set(verdicts.flatMap(({ recipients }) => keysOf(recipients.filter(({ viaAlias }) => viaAlias))));
  for (const key of keysOf(openRecipients(delivery))) settled.delete(key);
  return settled;
}

/** A target that is planned under its own address gets the steps that it was held with, which are its former alias's. */
function withHeldSteps({ config }: Runtime, planned: Planned, held: Delivery, asked: Recipient[]): Planned[] {
  const { destination, action, recipients, treatment } = planned;
  const isFiled = destination ? filesByRecipient(config, destination) : action === 'hold';
  if (held.destination || !held.treatment || !isFiled) return [planned];
  const alone = new Set(asked.filter(({ viaAlias }) => viaAlias).map(({ address }) => address));
  const theirs = recipients.filter((each) => originalsOf(planned, each).some((address) => alone.has(address)));
  return [
    { ...planned, recipients: recipients.filter((each) => !theirs.includes(each)) },
    { ...planned, recipients: theirs, treatment: joinTreatments(treatment, held.treatment) },
  ].filter((each) => each.recipients.length > 0);
}

/** What today's rules want for a delivery's open recipients. */
async function wantedFor(
  runtime: Runtime,
  delivery: Delivery,
  asked: Recipient[],
  all: Delivery[],
): Promise<Planned[]> {
  if (delivery.message.kind === 'event') return [planEvent(runtime.config)];
  const released = all.some((other) => other.released && `${delivery.name}.`.startsWith(`${other.name}.`));
  const options = { released, settled: settledTargets(delivery, all) };
  const plan = async (recipients: Recipient[]): Promise<Planned[]> =>
    recipients.length > 0 ? (await planFor(runtime, delivery.message, recipients, options)).planned : [];
  const planned = (await plan(asked)).flatMap((each) => withHeldSteps(runtime, each, delivery, asked));
  const named = new Set(planned.flatMap(({ recipients }) => recipients.map(({ address }) => recipientKey(address))));
  const added = openRecipients(delivery).filter(({ added, address }) => added && !named.has(recipientKey(address)));
  if (added.length === 0) return planned;
  // A copy that a rewrite added was nobody's request, so it keeps its way for as long as that exists.
  const { route, destination, treatment } = delivery;
  const kept = (await hasDestination(runtime, delivery))
    ? [{ route, destination, treatment, recipients: added }]
    : await plan(added);
  return withoutRepeats(runtime.config, [...planned, ...kept]);
}

/** Each open recipient gets a place in the new plan, or else an outcome that says why it has none. */
async function freshPlan(runtime: Runtime, delivery: Delivery, all: Delivery[]): Promise<Planned[]> {
  const open = openRecipients(delivery);
  const [added, own] = [open.filter((each) => each.added), open.filter((each) => !each.added)];
  const asked = await addressesToReplan(runtime, delivery, own);
  const fresh = stillOwed(runtime.config, await wantedFor(runtime, delivery, asked, all), delivery, all);
  const covered = new Set(
    fresh.flatMap(({ recipients, originals = [] }) => [...originals, ...recipients.map(({ address }) => address)]),
  );
  const spare = [...asked, ...added.filter(({ address }) => !asked.some((each) => each.address === address))].filter(
    ({ address }) => !covered.has(address) && delivery.message.kind !== 'event',
  );
  return spare.length === 0
    ? fresh
    : [...fresh, { route: delivery.route, action: 'drop', reason: ALREADY_GONE, recipients: spare }];
}

/** Hands a delivery over to new ones. Gives nothing if it has changed, or while another delivery of the message is being planned. */
export async function replan(runtime: Runtime, entry: Entry): Promise<Entry[] | undefined> {
  const { backend, ledger, now } = runtime;
  const delivery = withoutLease(entry.delivery);
  const lock = { partition: `ref#${shardOf(delivery.message.id)}`, sort: `${delivery.message.id}#lock`, data: true };
  const revision = await backend.table.put({ ...lock, expiresAt: now() + LOCK_MS }, null);
  if (!revision) return undefined;
  try {
    // A crash may have left a plan whose deliveries are yet to be made.
    for (const other of await ledger.deliveries(delivery.message.id))
      if (other.delivery.children && isWaiting(other.delivery)) await ledger.unfold(other);
    const all = (await ledger.deliveries(delivery.message.id)).map((other) =>
      other.delivery.name === delivery.name ? delivery : other.delivery,
    );
    return await ledger.replace(
      { ...entry, delivery: { ...delivery, action: undefined } },
      await freshPlan(runtime, delivery, all),
    );
  } finally {
    await removeUnchanged(backend.table, lock, revision, now());
  }
}
