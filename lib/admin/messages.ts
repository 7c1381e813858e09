import type { IsOwnMail } from '../access/former-holder.js';
import { MissingBlobError } from '../backend/backend.js';
import type { Delivery, Recipient } from '../ledger/delivery.js';
import { stateOf } from '../ledger/delivery.js';
import type { Message } from '../mail/message.js';
import type { Runtime } from '../runtime/runtime.js';
import type { Bytes } from '../util/bytes.js';
import { bufferIfSmall, bytesOf } from '../util/bytes.js';
import { NotFoundError } from '../util/errors.js';
import type { Copy, Step, Story, Summary } from './message-shapes.js';
import type { Page, Paging } from './paging.js';
import { iso } from './paging.js';
import { listRefused, storyOfRefused } from './refused.js';
import type { Filter, Found } from './search.js';
import { candidates, cursorSchema, findMessage } from './search.js';

/** A page ends after this many, so that a filter with no index costs a bounded time. */
const MAX_EXAMINED = 1000;

function copyOf(delivery: Delivery, recipient: Recipient): Copy {
  const { address, attempts = 0, outcome, uncertain, feedback } = recipient;
  const position = delivery.recipients.indexOf(recipient);
  const notes = delivery.notes?.filter(({ about }) => about?.includes(position) ?? true) ?? [];
  const [latest, deferral] = [notes.at(-1)?.text, notes.findLast(({ event }) => event === 'deferred')?.text];
  const open =
    delivery.state === 'dead' && deferral
      ? `${latest}: ${deferral}`
      : (latest ?? (delivery.waiting && 'waiting for the quota'));
  return {
    address,
    state: stateOf(delivery, recipient),
    route: delivery.route,
    destination: outcome?.member ?? delivery.destination,
    attempts,
    response: outcome && !feedback ? outcome.response : open,
    nextAttemptAt:
      !outcome && (delivery.state === 'deferred' || (delivery.state === 'queued' && delivery.waiting))
        ? iso(delivery.at)
        : undefined,
    remoteId: outcome?.remoteId,
    possibleDuplicate: uncertain,
  };
}

export function messageOf({ id, entries: [first] }: Found): Message {
  if (!first) throw new NotFoundError(`There is no message ${id}`);
  return first.delivery.message;
}

function summaryOf(found: Found): Summary {
  const { id, queuedAt, from, subject, size } = messageOf(found);
  const recipients = found.matches.flatMap(({ entry, recipients }) =>
    recipients.map((recipient) => copyOf(entry.delivery, recipient)),
  );
  return { id, queuedAt: iso(queuedAt), from, subject, size, recipients };
}

/** Each message with its recipients that are like the filter. A short page may still have a `next`. */
export async function listMessages(
  runtime: Runtime,
  filter: Filter,
  { limit, cursor }: Paging,
  isOwnMail: IsOwnMail = async () => true,
): Promise<Page<Summary>> {
  cursorSchema.parse({ cursor });
  if (filter.state === 'refused') return listRefused(runtime, filter, { limit, cursor }, isOwnMail);
  const items: Summary[] = [];
  let [examined, last] = [0, cursor];
  for await (const found of candidates(runtime, filter, cursor)) {
    const fits = found.matches.length > 0 && (await isOwnMail(messageOf(found)));
    if (examined++ === MAX_EXAMINED || (items.length === limit && fits)) return { items, next: last };
    if (fits) items.push(summaryOf(found));
    last = found.id;
  }
  return { items };
}

function stepsOf(delivery: Delivery): Step[] {
  const { destination, recipients, notes = [] } = delivery;
  const named = (about: number[] | undefined): string[] =>
    recipients.filter((_, position) => about?.includes(position) ?? true).map(({ address }) => address);
  return [
    ...notes.map(({ at, event, text, about }) => ({ at: iso(at), event, text, destination, recipients: named(about) })),
    ...recipients.flatMap(({ address, outcome }) =>
      outcome
        ? {
            at: iso(outcome.at),
            event: outcome.status,
            text: outcome.response,
            destination: outcome.member ?? destination,
            recipients: [address],
          }
        : [],
    ),
  ];
}

export async function tellStory(runtime: Runtime, id: string): Promise<Story> {
  const refused = await storyOfRefused(runtime, id);
  if (refused) return refused;
  const found = await findMessage(runtime, id);
  const { messageId, listener, client, user, queuedAt, kind } = messageOf(found);
  const text = kind ? `our own ${kind}` : `from ${client} through ${listener}${user ? ` as ${user}` : ''}`;
  const steps = found.entries.flatMap(({ delivery }) => stepsOf(delivery)).sort((a, b) => a.at.localeCompare(b.at));
  return {
    ...summaryOf(found),
    messageId,
    listener,
    client,
    user,
    timeline: [{ at: iso(queuedAt), event: 'accepted', text, recipients: [] }, ...steps],
  };
}

/** The message as it was stored. It throws before the first byte if that is gone. */
export async function openStored({ backend }: Runtime, key: string): Promise<Bytes> {
  const content = await bufferIfSmall(backend.blobs.get(key), 0).catch((error: unknown) => {
    throw error instanceof MissingBlobError
      ? new NotFoundError('The message is no longer stored: its retention is over')
      : error;
  });
  return bytesOf(content);
}
