import * as z from 'zod';
import type { Range } from '../backend/backend.js';
import { scanTogether } from '../backend/table-scan.js';
import type { Delivery, Recipient, State } from '../ledger/delivery.js';
import { originalsOf, STATES, stateOf } from '../ledger/delivery.js';
import type { Entry } from '../ledger/ledger.js';
import { toEntry } from '../ledger/ledger.js';
import { addressIndex, SHARDS } from '../ledger/locations.js';
import { canonicalAddress } from '../mail/address.js';
import type { Matcher } from '../mail/wildcard.js';
import { addressPattern, addressPatterns } from '../mail/wildcard.js';
import type { Runtime } from '../runtime/runtime.js';
import { NotFoundError } from '../util/errors.js';
import { idFloor } from '../util/id.js';

/** An empty value is more likely a script's unset variable than a wish to take everything. */
const given = z.string().min(1, 'cannot be empty').max(500).optional();
const moment = z.iso.datetime({ offset: true });

export const filterSchema = z.strictObject({
  state: z
    .enum([...STATES, 'refused'])
    .optional()
    .describe('`refused` lists mail that was turned down, and so never accepted.'),
  search: given.describe(
    "A piece of an address, the subject, the Message-ID or an upstream's queue id, or the start of our id.",
  ),
  from: given.describe('The envelope sender; `*` is a wildcard.'),
  to: given.describe('A recipient; `*` is a wildcard.'),
  destination: given,
  subject: given.describe('Text in the subject.'),
  since: moment.optional(),
  until: moment.optional(),
});
export type Filter = z.infer<typeof filterSchema>;

export const cursorSchema = z.object({
  cursor: z
    .string()
    .regex(/^[0-9a-v]{23}$/, 'expected the `next` of an earlier page')
    .optional(),
});

export interface Found {
  id: string;
  /** The deliveries that have a recipient like the filter, each with those recipients. */
  matches: { entry: Entry; recipients: Recipient[] }[];
  entries: Entry[];
}

const isExact = (pattern: string | undefined): pattern is string =>
  pattern !== undefined && !addressPattern(pattern).includes('*');

/** The narrowest index that holds everything like the filter. */
function rangesFor(
  { from, to }: Filter,
  states: State[] | undefined,
  shard: number,
): Pick<Range, 'partition' | 'index'>[] {
  if (isExact(to)) return [{ index: 'recipient', partition: addressIndex(to, shard) }];
  const indexed = (state: State): string[] =>
    state === 'bounced' || state === 'dropped' ? ['failed', 'deferred', 'held', 'dead'] : [state];
  if (states && !states.includes('delivered'))
    return states.flatMap(indexed).map((state) => ({ index: 'state', partition: `${state}#${shard}` }));
  return [
    isExact(from)
      ? { index: 'sender', partition: addressIndex(addressPattern(from), shard) }
      : { partition: `msg#${shard}` },
  ];
}

export const statesIn = ({ state }: Filter): State[] | undefined => (state === 'refused' ? [] : state && [state]);

function mentions(search: string, delivery: Delivery, recipient: Recipient): boolean {
  const { id, from, subject, messageId } = delivery.message;
  const { address, outcome } = recipient;
  const words = [from, subject, messageId, address, ...originalsOf(delivery, recipient), outcome?.remoteId];
  // Only a delivery's reply names the upstream's queue id.
  const lastWord = outcome?.status === 'delivered' ? outcome.response.slice(-100).split(/\s/).at(-1) : undefined;
  if (lastWord && /\d/.test(lastWord)) words.push(lastWord);
  return id.startsWith(search) || words.some((text) => text?.toLowerCase().includes(search));
}

function matcherFor(filter: Filter, states = statesIn(filter)): (id: string, entries: Entry[]) => Found {
  const [isFrom, isTo] = [filter.from, filter.to].map((pattern) => addressPatterns([pattern ?? '*'])) as [
    Matcher,
    Matcher,
  ];
  const fits = (delivery: Delivery, recipient: Recipient): boolean =>
    (!filter.search || mentions(filter.search.trim().toLowerCase(), delivery, recipient)) &&
    (!states || states.includes(stateOf(delivery, recipient))) &&
    (!filter.destination || [delivery.destination, recipient.outcome?.member].includes(filter.destination)) &&
    [recipient.address, ...originalsOf(delivery, recipient)].some((address) => isTo(canonicalAddress(address)));
  return (id, entries) => {
    const matches = entries.flatMap((entry) => {
      const { from, subject } = entry.delivery.message;
      const recipients = entry.delivery.recipients.filter((recipient) => fits(entry.delivery, recipient));
      const wanted =
        isFrom(canonicalAddress(from)) && subject.toLowerCase().includes(filter.subject?.toLowerCase() ?? '');
      return wanted && recipients.length > 0 ? { entry, recipients } : [];
    });
    return { id, matches, entries };
  };
}

/** Each message that an index offers for the filter, newest first, whether or not it matches. */
export async function* candidates(
  { backend, ledger }: Runtime,
  filter: Filter,
  before?: string,
  states = statesIn(filter),
): AsyncGenerator<Found> {
  const from = filter.since && idFloor(Date.parse(filter.since));
  const [to] = [before, filter.until && idFloor(Date.parse(filter.until) + 1)].filter(Boolean).sort();
  if (from && to && from > to) return;
  const ranges = SHARDS.flatMap((shard) => rangesFor(filter, states, shard)).map((range) => ({
    ...range,
    from,
    to,
    descending: true,
  }));
  const match = matcherFor(filter, states);
  let last: string | undefined;
  for await (const item of scanTogether(backend.table, ranges)) {
    const [id = ''] = item.sort.split('#');
    if (id === last) continue;
    last = id;
    const entry = item.data === null ? undefined : toEntry(item);
    yield match(id, entry?.delivery.name === '0' && !entry.delivery.children ? [entry] : await ledger.deliveries(id));
  }
}

export async function findMessage({ ledger }: Runtime, written: string, filter: Filter = {}): Promise<Found> {
  const id = written.trim().toLowerCase();
  const entries = /^[0-9a-v]{10,64}$/.test(id) ? await ledger.deliveries(id) : [];
  if (entries.length === 0)
    throw new NotFoundError(
      `There is no message ${id}. It may be waiting to be routed, or its history may have run out.`,
    );
  return matcherFor(filter)(id, entries);
}
