import * as z from 'zod';
import { deliverQueue, ROUTE_QUEUE } from '../backend/backend.js';
import type { Config } from '../config/schema.js';
import { attachmentSchema, messageSchema } from '../mail/message.js';
import { jsonIn } from '../util/json.js';
import { type Delivery, FORMAT, recipientSchema } from './delivery.js';

const acceptedSchema = recipientSchema.extend({ hold: z.string().optional() });
export type Accepted = z.infer<typeof acceptedSchema>;

/** The header, as Latin-1, and what rules may ask of the body. */
const detailsSchema = z.object({ head: z.string(), attachments: z.array(attachmentSchema) });
export type Details = z.infer<typeof detailsSchema>;

const routeJob = z.object({
  type: z.literal('route'),
  message: messageSchema,
  recipients: z.array(acceptedSchema),
  /** Why a person must release the whole message. */
  hold: z.string().optional(),
  details: detailsSchema.optional(),
});

/** What an attempt's outcomes set off: a report, posted events and suppressions. */
const followUpSchema = z.object({
  outcomes: z.array(
    z.object({
      recipient: z.string(),
      status: z.string(),
      dsn: z.string(),
      response: z.string(),
      member: z.string().optional(),
      hard: z.boolean().optional(),
      tookNotify: z.boolean().optional(),
    }),
  ),
  events: z.array(
    z.looseObject({ recipient: z.string(), status: z.string(), attempt: z.number(), logged_at: z.string() }),
  ),
});
export type FollowUp = z.infer<typeof followUpSchema>;

/** Only a wake-up call: the ledger says what is to be done. */
const deliveryJob = z.object({
  type: z.literal('part'),
  id: messageSchema.shape.id,
  part: z.string(),
  /** Marks the copy in a dead-letter queue. If that turns up on a live queue, a person has sent it back. */
  dead: z.boolean().optional(),
  /** This failed after an attempt, and is all that the job is for. */
  followUp: followUpSchema.optional(),
});

const jobSchema = z.discriminatedUnion('type', [routeJob, deliveryJob]);
const versioned = z.object({ v: z.number() });

export type RouteJob = z.infer<typeof routeJob>;
export type DeliveryJob = z.infer<typeof deliveryJob>;
export type Job = z.infer<typeof jobSchema>;

/** SQS refuses U+FFFE and U+FFFF, which JSON lets through. Some emulators also refuse emoji. */
export function toJobText(job: object): string {
  return JSON.stringify({ v: FORMAT, ...job }).replace(
    /[\ud800-\udfff\ufffe\uffff]/g,
    (char) => `\\u${char.charCodeAt(0).toString(16)}`,
  );
}

export const encodeJob = (job: Job): string => toJobText(job);

/** Gives nothing for what is no job. Throws for a later version's, which a worker of that version will take. */
export function decodeJob(body: string): Job | undefined {
  const json = jsonIn(body);
  const version = versioned.safeParse(json).data?.v;
  if (version !== undefined && version > FORMAT) throw new Error(`the job has format ${version}, from a later version`);
  return version === FORMAT ? jobSchema.safeParse(json).data : undefined;
}

export const jobFor = ({ message, name }: Delivery, dead?: true): string =>
  encodeJob({ type: 'part', id: message.id, part: name, dead });

export const queueFor = ({ destination, children, action }: Delivery): string =>
  destination === undefined || children || action ? ROUTE_QUEUE : deliverQueue(destination);

export const queuesOf = ({ destinations }: Config): string[] => [
  ROUTE_QUEUE,
  ...Object.keys(destinations).map(deliverQueue),
];
