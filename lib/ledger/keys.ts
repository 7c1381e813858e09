import type { Key, NewItem } from '../backend/backend.js';
import type { Part } from './part.js';

/** A DynamoDB key takes 1,000 writes a second, so the ledger and each index are spread over this many. */
const SHARD_COUNT = 16;
export const SHARDS = Array.from({ length: SHARD_COUNT }, (_, shard) => shard);

export const shardOf = (id: string): number => Number.parseInt(id.slice(-1), 32) % SHARD_COUNT;

export const MAIL_FOLDER = 'mail';
export const mailKey = (id: string): string => `${MAIL_FOLDER}/${id}`;

export const partKey = (id: string, name: string): Key => ({ partition: `msg#${shardOf(id)}`, sort: `${id}#${name}` });

export function indexesOf({ message, state }: Part): NewItem['indexes'] {
  return state === 'finished' ? {} : { state: `${state}#${shardOf(message.id)}` };
}

export const conditionKey = (destination: string, sort: 'paused' | 'sick' | 'parked'): Key => ({
  partition: `destination#${destination}`,
  sort,
});
