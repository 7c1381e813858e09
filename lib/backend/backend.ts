import type { Bytes } from '../util/bytes.js';

export class MissingBlobError extends Error {
  constructor(key: string) {
    super(`${key} is not in the store`);
  }
}

export interface ByteRange {
  start: number;
  end: number;
}

export interface Blobs {
  /** Durable no later than the job or item that is written next. If the bytes end in an error, nothing is stored. */
  put(key: string, bytes: Bytes): Promise<void>;
  /** Read it to its end, or return from it. A range leaves out its `end`, and is not empty. Throws MissingBlobError. */
  get(key: string, range?: ByteRange): Bytes;
  delete(keys: string[]): Promise<void>;
  /** One page of the keys in a folder that sort after `after`, in order. Empty at the end. */
  list(folder: string, after?: string): Promise<string[]>;
}

export interface Received {
  body: string;
  receipt: string;
  /** 1 the first time. */
  receives: number;
}

export interface Depth {
  /** Due, delayed and in hand together. An estimate on SQS. */
  jobs: number;
  /** When the oldest was sent. SQS does not say, but keeps none beyond 14 days. */
  oldestAt?: number;
}

/** A job that is received this often without being acknowledged moves to the dead-letter queue. */
export const MAX_RECEIVES = 10;

/** For a job that failed. All its tries together span about a quarter of an hour. */
export const retryDelay = ({ receives }: Received): number => 500 * 2 ** receives;

export const ROUTE_QUEUE = 'route';
export const FEEDBACK_QUEUE = 'feedback';
export const PUSH_QUEUE = 'push';
export const deliverQueue = (destination: string): string => `deliver-${destination}`;
export const deadLetterQueue = (queue: string): string => `dead-${queue}`;

export interface Queue {
  /** Durable once it resolves. SQS cuts a delay to 15 minutes, so a job may come early. */
  send(queue: string, bodies: string[], delayMs?: number): Promise<void>;
  /** Hides the jobs from others for `hideMs`. With a signal it waits for a while, and may still find none. */
  receive(queue: string, most: number, hideMs: number, wait?: AbortSignal): Promise<Received[]>;
  acknowledge(queue: string, receipt: string): Promise<void>;
  /** Gives a job back, to be received again after the delay. */
  release(queue: string, receipt: string, delayMs: number): Promise<void>;
  depth(queue: string): Promise<Depth>;
}

export interface Key {
  partition: string;
  sort: string;
}

/** Each lists items under a second partition key. On DynamoDB they lag a moment behind the table. */
export const INDEXES = ['state', 'sender', 'recipient'] as const;
export type IndexName = (typeof INDEXES)[number];

export interface NewItem extends Key {
  /** Anything that JSON can hold, up to 350 KB. */
  data: unknown;
  /** From this time on the item counts as absent. */
  expiresAt?: number | undefined;
  indexes?: Partial<Record<IndexName, string>>;
}

export interface Item extends Key {
  data: unknown;
  revision: string;
}

export interface Range {
  partition: string;
  index?: IndexName;
  /** Bounds of the sort key, both included. */
  from?: string;
  to?: string;
  descending?: boolean;
  limit: number;
}

export interface Table {
  get(key: Key): Promise<Item | undefined>;
  /** Writes only if the item has that revision, or with `null` if it is absent. Gives the new revision if it wrote. */
  put(item: NewItem, expected?: string | null): Promise<string | undefined>;
  /** Unconditional writes, in no particular order. Each key may stand only once. */
  putAll(items: NewItem[]): Promise<void>;
  delete(key: Key): Promise<void>;
  /** Adds to a counter, which reads as a number, and gives the sum; or undefined if that would pass `most`. */
  add(key: Key, amount: number, options: { expiresAt: number; most?: number }): Promise<number | undefined>;
  /** Fewer than `limit` items means that there are no more. */
  query(range: Range): Promise<Item[]>;
}

/** What a message is found by: its addresses, subject and file names; its whole header; and its text. */
export type Words = Record<'about' | 'head' | 'body', string>;

/** Finds mail in a box by any piece of its words. A `ref` has no spaces. */
export interface SearchIndex {
  /** Durable no later than the item that is written next. */
  put(box: string, ref: string, words: Words, expiresAt?: number): Promise<void>;
  delete(box: string, ref: string): Promise<void>;
  find(box: string, needle: string, kinds: (keyof Words)[]): Promise<Set<string>>;
}

/** A small message with its first job. */
export interface Spooled {
  key: string;
  content: Buffer;
  job: string;
}

export const MAX_SPOOLED_BYTES = 128 * 1024;

export interface Backend {
  blobs: Blobs;
  /** Where `archive` destinations write. Retention never touches it. */
  archive: Pick<Blobs, 'put'>;
  queue: Queue;
  table: Table;
  search: SearchIndex;
  /** Stores the blob and queues the job for routing, in one durable step, where the stores can do that. */
  spool?: (mail: Spooled) => Promise<void>;
  /** Standalone: whether a process is running this half of the gateway. */
  isRunning?: (half: 'ingress' | 'workers') => boolean;
  close(): Promise<void>;
}
