import * as z from 'zod';
import { type Config, destinationsOfType } from '../config/schema.js';
import { jsonIn } from '../util/json.js';
import { FORMAT } from './delivery.js';
import { toJobText } from './jobs.js';

const pushJobSchema = z.object({
  v: z.literal(FORMAT),
  type: z.literal('push'),
  /** The id of the account that got the mail. */
  account: z.string(),
  storedAt: z.number(),
  /** What the browser is told. */
  notification: z.object({ mailbox: z.string(), uid: z.number(), author: z.string(), subject: z.string() }),
});
export type PushJob = Omit<z.infer<typeof pushJobSchema>, 'v' | 'type'>;

export const hasPushQueue = (config: Config): boolean => destinationsOfType(config, 'mailbox').length > 0;

export const encodePushJob = (job: PushJob): string => toJobText({ type: 'push', ...job });

export const decodePushJob = (body: string): PushJob | undefined => pushJobSchema.safeParse(jsonIn(body)).data;
