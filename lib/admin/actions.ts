// An action changes the ledger and sends a job. A worker does the rest, and so logs it with all other events.

import * as z from 'zod';
import { type IsOwnMail, isFormerHolders } from '../access/former-holder.js';
import { ROUTE_QUEUE } from '../backend/backend.js';
import { membersOf } from '../config/destinations.js';
import { liveQueueFor } from '../destinations/dead-letters.js';
import { healthOf } from '../destinations/health.js';
import { Refusal } from '../intake/refusal.js';
import type { Delivery, Recipient, State } from '../ledger/delivery.js';
import { isWaiting, moved, originalsOf, withNotes, withoutLease } from '../ledger/delivery.js';
import { mailKey } from '../ledger/locations.js';
import { changeAndWake } from '../ledger/wake.js';
import { canonicalAddress } from '../mail/address.js';
import { addressPatterns } from '../mail/wildcard.js';
import { queueOwn } from '../notices/own-mail.js';
import type { Runtime } from '../runtime/runtime.js';
import { forEachLimited, mapLimited } from '../util/async.js';
import { ConflictError, ForbiddenError, NotFoundError } from '../util/errors.js';
import { idFloor, newId } from '../util/id.js';
import { reconcileDeadLetters } from './dead-letters.js';
import { messageOf, openStored } from './messages.js';
import { addressesToResend } from './resend-addresses.js';
import type { Filter, Found } from './search.js';
import { candidates, findMessage, statesIn } from './search.js';

export const ACTIONS = ['retry', 'release', 'cancel', 'resend', 'redrive'] as const;
export type Action = (typeof ACTIONS)[number];

export const reportSchema = z.object({
  messages: z.number().describe('How many were acted on.'),
  skipped: z.number().describe('How many were like the filter, but not in a state for this, or beyond a sending rate.'),
  created: z.array(z.string()).describe('The ids of the first 100 copies that `resend` made.'),
});
export type ActionReport = z.infer<typeof reportSchema>;

export interface Order {
  action: Action;
  /** With ids, the filter only chooses among their recipients. */
  ids?: string[] | undefined;
  filter: Filter;
  /** Who gives it, for the timeline. */
  by: string;
  /** For a key that is limited to some senders: whose mail it may act on. */
  maySend?: IsOwnMail | undefined;
  /** Throws if the caller may not send one more message from this address. */
  beforeResend?: ((from: string) => Promise<void>) | undefined;
  /** Puts the mail through today's rules first. */
  reroute?: boolean | undefined;
  onProgress?: (done: number) => void;
}

const APPLIES_TO: Record<Action, string> = {
  retry: 'queued, deferred or dead-lettered, with no attempt under way',
  release: 'held by a rule (a pause ends when its destination is resumed)',
  cancel:
    'waiting, with no attempt under way; a copy that several addresses share is cancelled by the address it goes to',
  resend:
    'finished, not sent by pass-through, not only a hidden copy, and neither from nor for a mailbox that has been deleted since',
  redrive: 'dead-lettered',
};

/** So that a filter finds the action's mail by an index. */
const USUAL_STATES: Partial<Record<Action, State[]>> = {
  retry: ['queued', 'deferred'],
  release: ['held'],
  redrive: ['dead'],
};

function changed(
  { now }: Runtime,
  { action, by, reroute, filter }: Order,
  delivery: Delivery,
  chosen: Recipient[],
): Delivery | undefined {
  const at = now();
  if ((delivery.lease?.until ?? 0) > at) return undefined;
  const isChosen = ({ address, outcome }: Recipient): boolean =>
    !outcome && chosen.some((other) => other.address === address);
  if (!delivery.recipients.some(isChosen)) return undefined;
  const isTo = (address: string): boolean => addressPatterns([filter.to ?? '*'])(canonicalAddress(address));
  // A copy that stands for several addresses is not given up for the sake of one.
  const isShared = (each: Recipient): boolean => !isTo(each.address) && !originalsOf(delivery, each).every(isTo);
  if (action === 'cancel' && chosen.some(isShared)) return undefined;
  if (action === 'cancel')
    return {
      ...delivery,
      lease: undefined,
      recipients: withoutLease(delivery).recipients.map((each) =>
        isChosen(each) ? { ...each, cancelled: `cancelled by ${by}` } : each,
      ),
    };
  // Whether its destination is still there is for a worker to say, since a command may have another configuration.
  const afresh = reroute || !delivery.destination ? { action: 'reroute' as const } : { mayReroute: true };
  if (action === 'release')
    return delivery.state === 'held' && !delivery.waiting
      ? {
          ...moved(delivery, 'queued', at, `released by ${by}`),
          released: true,
          waived: delivery.heldBy ? [...(delivery.waived ?? []), delivery.heldBy] : delivery.waived,
          ...afresh,
        }
      : undefined;
  if (delivery.state === 'dead') return { ...moved(delivery, 'queued', at, `sent back by ${by}`), ...afresh };
  // A hold, drop or bounce that is about to be carried out must not be turned into a reroute.
  if (action !== 'retry' || !isWaiting(delivery) || (delivery.action && delivery.action !== 'reroute'))
    return undefined;
  return withNotes(
    { ...delivery, at, waiting: undefined, ...afresh },
    { at, event: 'retry', text: `asked for by ${by}` },
  );
}

/** Sends a copy with a new id through today's rules. Gives that id. */
async function resend(
  runtime: Runtime,
  found: Found,
  { by, filter, beforeResend }: Order,
): Promise<string | undefined> {
  const message = messageOf(found);
  const to = await addressesToResend(runtime, found, filter);
  const [first] = found.matches;
  if (to.length === 0 || !first || message.passThrough || message.kind === 'event') return undefined;
  // The copy would pass for mail of the address's next holder, who would also get any report on it.
  if (await isFormerHolders(runtime, message.from, message.queuedAt)) return undefined;
  await beforeResend?.(message.from);
  const at = runtime.now();
  const id = newId(at);
  await runtime.backend.blobs.put(mailKey(id), await openStored(runtime, mailKey(message.id)));
  await queueOwn(runtime, { ...message, id, queuedAt: at }, to);
  await runtime.ledger.update(first.entry, (delivery) =>
    withNotes(delivery, { at, event: 'resent', text: `as ${id}, by ${by}` }),
  );
  return id;
}

async function* chosenBy(runtime: Runtime, { action, ids, filter, maySend }: Order): AsyncGenerator<Found> {
  // A stranger may write any sender into an envelope.
  const isTheirs = async (found: Found): Promise<boolean> =>
    !maySend || (messageOf(found).submitted && maySend(messageOf(found)));
  if (ids) {
    // All are looked up first, so that a mistyped id stops the order before anything is done.
    const all = await mapLimited([...new Set(ids)], 25, (id) => findMessage(runtime, id, filter));
    if ((await mapLimited(all, 25, isTheirs)).includes(false))
      throw new ForbiddenError("This key may act only on its own senders' mail");
    return yield* all;
  }
  const states = statesIn(filter) ?? USUAL_STATES[action];
  // The copies that a resend makes must not be resent in their turn.
  const before = action === 'resend' ? idFloor(runtime.now() + 1) : undefined;
  for await (const found of candidates(runtime, filter, before, states))
    if (found.matches.length > 0 && (await isTheirs(found))) yield found;
}

/** How many messages an order would look at, up to `most`. */
export async function countChosen(runtime: Runtime, order: Order, most: number): Promise<number> {
  let count = 0;
  for await (const _ of chosenBy(runtime, order)) if (++count === most) break;
  return count;
}

export async function act(runtime: Runtime, order: Order): Promise<ActionReport> {
  const { action, ids, maySend } = order;
  if (order.filter.state === 'refused')
    throw new ConflictError('Refused mail was never stored, so only its sender can send it again.');
  const report: ActionReport = { messages: 0, skipped: 0, created: [] };
  const trusted = new Map<string, Promise<unknown>>();
  let touchedDead = false;
  let refusal: Refusal | undefined;
  const change = async ({ entry, recipients }: Found['matches'][number]): Promise<boolean> => {
    const alter = (delivery: Delivery): Delivery | undefined => changed(runtime, order, delivery, recipients);
    const next = alter(entry.delivery);
    if (!next) return false;
    // The person knows better than our memory of a failing destination.
    const suspects = action !== 'cancel' && !maySend && next.destination;
    for (const name of suspects ? membersOf(runtime.config, suspects) : []) {
      if (!trusted.has(name)) trusted.set(name, healthOf(runtime).clear(name, 'sick'));
      await trusted.get(name);
    }
    touchedDead ||= entry.delivery.state === 'dead';
    return changeAndWake(
      runtime,
      entry,
      action === 'cancel' ? ROUTE_QUEUE : await liveQueueFor(runtime, { ...entry.delivery, action: next.action }),
      alter,
    );
  };
  const copy = async (found: Found): Promise<boolean> => {
    const id = await resend(runtime, found, order).catch((error: unknown) => {
      // Failing now would hide the copies that were made, and a second try would make them again.
      if (error instanceof Refusal) refusal = error;
      else if (ids || !(error instanceof NotFoundError)) throw error;
    });
    if (id && report.created.length < 100) report.created.push(id);
    return Boolean(id);
  };
  await forEachLimited(chosenBy(runtime, order), 25, undefined, async (found) => {
    const done = action === 'resend' ? await copy(found) : (await mapLimited(found.matches, 10, change)).includes(true);
    report[done ? 'messages' : 'skipped']++;
    order.onProgress?.(report.messages);
  });
  if (touchedDead) await reconcileDeadLetters(runtime);
  if (refusal && report.messages === 0) throw refusal;
  if (ids && report.messages === 0)
    throw new ConflictError(`Nothing was done: ${action} is for mail that is ${APPLIES_TO[action]}`);
  return report;
}
