import type { Key, NewItem } from '../backend/backend.js';
import { canonicalAddress } from '../mail/address.js';
import type { Part } from './part.js';
import { stateOf } from './part.js';

/** A DynamoDB key takes 1,000 writes a second, so the ledger and each index are spread over this many. */
const SHARD_COUNT = 16;
export const SHARDS = Array.from({ length: SHARD_COUNT }, (_, shard) => shard);

export const shardOf = (id: string): number => Number.parseInt(id.slice(-1), 32) % SHARD_COUNT;

export const MAIL_FOLDER = 'mail';
/** On AWS, a large attachment waits here to be fetched by a signed link. */
export const DOWNLOAD_FOLDER = 'download';
export const mailKey = (id: string): string => `${MAIL_FOLDER}/${id}`;

export const partKey = (id: string, name: string): Key => ({ partition: `msg#${shardOf(id)}`, sort: `${id}#${name}` });

export const addressIndex = (address: string, shard: number): string => `${canonicalAddress(address)}#${shard}`;

const addressesIn = ({ recipients, originals = [] }: Part): string[] => [
  ...recipients.map(({ address }) => address),
  ...originals,
];

/** A part that ended well leaves the index of states, which so stays small. */
export function indexesOf(part: Part): NewItem['indexes'] {
  const shard = shardOf(part.message.id);
  const failed = part.recipients.some((recipient) => stateOf(part, recipient) !== 'delivered');
  const [first] = addressesIn(part);
  return {
    state: part.state !== 'finished' ? `${part.state}#${shard}` : failed ? `failed#${shard}` : undefined,
    sender: addressIndex(part.message.from, shard),
    recipient: first && addressIndex(first, shard),
  };
}

/** An item has one place in an index, so each recipient but the first gets an item that points at the part. */
export function pointersTo(part: Part): NewItem[] {
  const shard = shardOf(part.message.id);
  return addressesIn(part)
    .slice(1)
    .map((address, position) => ({
      partition: `ref#${shard}`,
      sort: `${part.message.id}#${part.name}#${position}`,
      data: null,
      indexes: { recipient: addressIndex(address, shard) },
    }));
}

export const conditionKey = (destination: string, sort: 'paused' | 'sick' | 'parked'): Key => ({
  partition: `destination#${destination}`,
  sort,
});
