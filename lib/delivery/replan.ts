import type { Accepted, Details } from '../ledger/jobs.js';
import { shardOf } from '../ledger/keys.js';
import type { Entry } from '../ledger/ledger.js';
import type { Part, Planned } from '../ledger/part.js';
import { isWaiting, openRecipients, withoutLease } from '../ledger/part.js';
import type { Message } from '../mail/message.js';
import { decide } from '../routing/decide.js';
import { findDetails } from '../routing/details.js';
import { copyKey, planMessage, withoutRepeats } from '../routing/plan.js';
import type { Runtime } from '../runtime/runtime.js';
import { hasDestination } from './dead-letters.js';

export async function planFor(
  runtime: Runtime,
  message: Message,
  recipients: Accepted[],
  carried?: Details,
  released?: boolean,
): Promise<Planned[]> {
  const details = await findDetails(runtime, message, carried);
  const decided = await decide(runtime, message, details, recipients, released);
  return planMessage(runtime.config, { envelope: message, message, details }, recipients, { decided, released });
}

const LOCK_MS = 60_000;

/** What today's rules make of a part's open recipients, less the copies that are finished or on their way. */
async function freshPlan(runtime: Runtime, part: Part, others: Part[]): Promise<Planned[]> {
  const open = openRecipients(part);
  const uncertain = open.some((recipient) => recipient.uncertain) || undefined;
  // A copy that a rewrite added was nobody's request, so it keeps its way for as long as that exists.
  const added = (await hasDestination(runtime, part)) ? open.filter((recipient) => recipient.added) : [];
  const own = open.filter((recipient) => !added.includes(recipient));
  const replaced =
    part.originals && own.some((recipient) => !recipient.added)
      ? part.originals.map((address) => ({ address, uncertain }))
      : undefined;
  const asked = replaced ? [...replaced, ...own.filter((recipient) => recipient.added)] : own;
  const planned = await planFor(runtime, part.message, asked, undefined, part.released);
  if (added.length > 0)
    planned.push({ route: part.route, destination: part.destination, treatment: part.treatment, recipients: added });

  const isSettled = ({ route, destination, action }: Planned, address: string): boolean =>
    part.recipients.some((each) => each.address === address && each.outcome) ||
    Boolean(
      action &&
        !destination &&
        others.some((other) => other.route === route && other.recipients.some((each) => each.address === address)),
    );
  const fresh = withoutRepeats(
    planned.map((each) => ({
      ...each,
      recipients: each.recipients.filter(({ address }) => !isSettled(each, address)),
    })),
    new Set(others.flatMap((other) => other.recipients.map(({ address }) => copyKey(other, address)))),
  );
  const covered = new Set(
    fresh.flatMap(({ recipients, originals = [] }) => [...originals, ...recipients.map(({ address }) => address)]),
  );
  const spare = asked.filter(({ address }) => !covered.has(address));
  return spare.length === 0
    ? fresh
    : [
        ...fresh,
        {
          route: part.route,
          action: 'drop',
          reason: 'its routes lead only where it has already gone',
          recipients: spare,
        },
      ];
}

/** Hands a part over to new ones. Gives nothing if it has changed, or while another part of the message is being planned. */
export async function replan(runtime: Runtime, entry: Entry): Promise<Entry[] | undefined> {
  const { backend, ledger, now } = runtime;
  const part = withoutLease(entry.part);
  const lock = { partition: `ref#${shardOf(part.message.id)}`, sort: `${part.message.id}#lock`, data: true };
  const revision = await backend.table.put({ ...lock, expiresAt: now() + LOCK_MS }, null);
  if (!revision) return undefined;
  try {
    // A crash may have left a plan whose parts are yet to be made.
    for (const other of await ledger.parts(part.message.id))
      if (other.part.children && isWaiting(other.part)) await ledger.unfold(other);
    const others = (await ledger.parts(part.message.id))
      .map((other) => other.part)
      .filter(({ name }) => name !== part.name);
    return await ledger.replace(
      { ...entry, part: { ...part, action: undefined } },
      await freshPlan(runtime, part, others),
    );
  } finally {
    await backend.table.put({ ...lock, expiresAt: now() - 2000 }, revision);
  }
}
