// The stored state of a delivery: up to 50 recipients of a message that share a route and a destination.

import * as z from 'zod';
import { stepsSchema } from '../config/content.js';
import { requestSchema } from '../config/request.js';
import { editsSchema } from '../config/routes.js';
import { messageSchema } from '../mail/message.js';

/** Of jobs and ledger items. What a later version wrote is refused, and so kept for that version. */
export const FORMAT = 1;

/** A delivery goes out in one call, and SES takes no more than this. */
export const MAX_DELIVERY_RECIPIENTS = 50;
const MAX_NOTES = 30;

export const recipientSchema = z.object({
  address: z.string(),
  /** RFC 3461 §4.1 and §4.2, as the client wrote them. */
  notify: z.string().optional(),
  orcpt: z.string().optional(),
  /** The id of the account that the mail was accepted for. A successor at the same address does not get it. */
  account: z.string().optional(),
  /** An alias or a tag has led to it. A `target` is final, and an `alias` may lead further. */
  viaAlias: z.enum(['target', 'alias']).optional(),
  /** A copy that a rewrite added. */
  added: z.boolean().optional(),
  /** A bounce on its way back to the sender of mail that we forwarded. */
  returned: z.boolean().optional(),
  /** Finished attempts. */
  attempts: z.number().optional(),
  /** An attempt ended with its outcome unknown. */
  uncertain: z.boolean().optional(),
  /** Why a person gave it up. A worker has yet to record that. */
  cancelled: z.string().optional(),
  /** What SES said later, of a copy that it had taken. */
  feedback: z.string().optional(),
  outcome: z
    .object({
      status: z.enum(['delivered', 'bounced', 'dropped']),
      at: z.number(),
      dsn: z.string(),
      response: z.string(),
      remoteId: z.string().optional(),
      /** The member of a pool that it went to. */
      member: z.string().optional(),
      /** Tells the server that it went to, even after the destination is renamed. */
      endpoint: z.string().optional(),
    })
    .optional(),
});

const noteSchema = z.object({
  at: z.number(),
  event: z.string(),
  text: z.string(),
  /** Positions in `recipients`; all of them if absent. */
  about: z.array(z.number()).optional(),
});

/** What its route does to a copy. It is kept with the plan, so that a change of rules cannot skip a step. */
const treatmentSchema = z.object({
  edits: editsSchema.optional(),
  http: requestSchema.optional(),
  redirected: z.boolean().optional(),
  content: stepsSchema.optional(),
  labels: z.array(z.string()).optional(),
});

/** Recipients that share a route and a destination. With neither a destination nor an action, no route took them. */
export const plannedSchema = z.object({
  route: z.string(),
  destination: z.string().optional(),
  /** What a worker is to do instead of delivering, and why. */
  action: z.enum(['drop', 'hold', 'bounce', 'reroute']).optional(),
  reason: z.string().optional(),
  treatment: treatmentSchema.optional(),
  /** Whom the client named, where a rewrite replaced them. */
  originals: z.array(z.string()).optional(),
  recipients: z.array(recipientSchema),
});

export const deliverySchema = plannedSchema.extend({
  v: z.literal(FORMAT),
  message: messageSchema,
  /** `0` for the first; the children of `2` are `2.1`, `2.2` and so on. */
  name: z.string(),
  state: z.enum(['queued', 'deferred', 'held', 'dead', 'finished']),
  /** When its lifespan began. */
  since: z.number(),
  /** When it is due; otherwise, when it reached its state. */
  at: z.number(),
  /** When it was given a due time, by which a clock that has stepped back is noticed. */
  scheduledAt: z.number().optional(),
  /** `turn` is a wait for quota that ends when there should be room. */
  waiting: z.enum(['paused', 'quota', 'turn']).optional(),
  /** A person has released it from a hold. */
  released: z.boolean().optional(),
  /** A person has sent it on, so it is routed afresh if its destination has gone. */
  mayReroute: z.boolean().optional(),
  /** For one of several deliveries: when all their histories end. It is set once none is open. */
  forgetAt: z.number().optional(),
  /** The content step that holds it, and those that a person has let it past. */
  heldBy: z.string().optional(),
  waived: z.array(z.string()).optional(),
  lease: z.object({ owner: z.string(), until: z.number() }).optional(),
  notes: z.array(noteSchema).optional(),
  /** The deliveries that take over its open recipients, or the key of a blob that lists them. */
  children: z.union([z.array(plannedSchema), z.string()]).optional(),
});

export type Recipient = z.infer<typeof recipientSchema>;
export type Treatment = z.infer<typeof treatmentSchema>;
export type Note = z.infer<typeof noteSchema>;
export type Planned = z.infer<typeof plannedSchema>;
export type Delivery = z.infer<typeof deliverySchema>;

export const openRecipients = (delivery: Planned): Recipient[] => delivery.recipients.filter(({ outcome }) => !outcome);

/** The addresses that the client named, for which this recipient gets its copy. None for one that a rewrite added. */
export const originalsOf = ({ originals }: Planned, { address, added }: Recipient): string[] =>
  added ? [] : (originals ?? [address]);

export const STATES = ['queued', 'deferred', 'held', 'dead', 'delivered', 'bounced', 'dropped'] as const;
export type State = (typeof STATES)[number];

export function stateOf({ state }: Delivery, { outcome, feedback }: Recipient): State {
  if (feedback === 'bounced' || feedback === 'rejected') return 'bounced';
  return outcome?.status ?? (state === 'finished' ? 'dropped' : state);
}

/** Whether its message has other deliveries. */
export const hasSiblings = ({ name, children }: Delivery): boolean => name.includes('.') || children !== undefined;

export const isWaiting = ({ state }: Delivery): boolean => state === 'queued' || state === 'deferred';

/** Machines' clocks differ by less than this. */
const CLOCK_SKEW_MS = 2000;

/** How long until a waiting delivery may be tried. After the clock has stepped back, its due time means nothing. */
export function timeUntilDue({ state, waiting, at, scheduledAt = 0 }: Delivery, now: number): number {
  return (state === 'deferred' || waiting) && scheduledAt < now + CLOCK_SKEW_MS ? at - now : 0;
}

export function withNotes(delivery: Delivery, ...notes: Note[]): Delivery {
  return notes.length === 0
    ? delivery
    : { ...delivery, notes: [...(delivery.notes ?? []), ...notes].slice(-MAX_NOTES) };
}

/** Drops the lease of a worker that never came back. It may have sent the message first. */
export function withoutLease(delivery: Delivery): Delivery {
  if (!delivery.lease) return delivery;
  const recipients = delivery.recipients.map((recipient) =>
    recipient.outcome ? recipient : { ...recipient, uncertain: true },
  );
  return { ...delivery, recipients, lease: undefined };
}

export function moved(delivery: Delivery, state: Delivery['state'], at: number, why: string): Delivery {
  const since = state === 'queued' ? at : delivery.since;
  return withNotes(
    {
      ...withoutLease(delivery),
      state,
      at,
      since,
      action: undefined,
      waiting: undefined,
      heldBy: undefined,
      mayReroute: undefined,
    },
    { at, event: state, text: why },
  );
}
