import type { Config } from '../config/schema.js';
import type { Entry } from '../ledger/ledger.js';
import { type Note, openRecipients, type Part, type Recipient, withNotes } from '../ledger/part.js';
import type { Runtime } from '../runtime/runtime.js';
import { persistently } from '../util/async.js';
import { reportOutcome } from './event.js';
import type { Outcome } from './transport.js';

const MAX_RESPONSE = 1000;
const JITTER = 0.2;

/** The last attempt falls at the end of the lifespan. */
function nextAttemptAt(part: Part, outcomes: Outcome[], { delays, lifespan }: Config['retry'], now: number): number {
  const attempts = Math.min(...openRecipients(part).map((recipient) => recipient.attempts ?? 0));
  const delay = (delays[Math.max(0, attempts - 1)] ?? delays.at(-1) ?? 0) * (1 + JITTER * (Math.random() - 0.5));
  const asked = Math.max(0, ...outcomes.map(({ retryAfter }) => retryAfter ?? 0));
  return Math.round(Math.min(now + Math.max(delay, asked), part.since + lifespan));
}

function withOutcome(recipient: Recipient, outcome: Outcome | undefined, at: number): Recipient {
  if (!outcome || recipient.outcome) return recipient;
  const { status, dsn, response, remoteId } = outcome;
  const tried = {
    ...recipient,
    attempts: (recipient.attempts ?? 0) + 1,
    uncertain: recipient.uncertain || outcome.uncertain || undefined,
  };
  return status === 'deferred' ? tried : { ...tried, outcome: { status, at, dsn, response, remoteId } };
}

function deferralNotes(part: Part, outcomes: Map<string, Outcome>, at: number): Note[] {
  const byResponse = new Map<string, number[]>();
  part.recipients.forEach(({ address }, position) => {
    const { status, response = '' } = outcomes.get(address) ?? {};
    if (status === 'deferred') byResponse.set(response, [...(byResponse.get(response) ?? []), position]);
  });
  return [...byResponse].map(([text, about]) => ({ at, event: 'deferred', text, about }));
}

/** Reports an attempt's outcomes, then records them: a crash in between repeats an event, and never loses one. */
export async function settle(runtime: Runtime, entry: Entry, results: Outcome[]): Promise<Entry | undefined> {
  const now = runtime.now();
  const outcomes = new Map(
    results.map((result) => [result.recipient, { ...result, response: result.response.slice(0, MAX_RESPONSE) }]),
  );
  for (const recipient of openRecipients(entry.part)) {
    const outcome = outcomes.get(recipient.address);
    if (outcome) reportOutcome(runtime, entry.part, recipient, outcome);
  }

  const apply = (latest: Part): Part => {
    const recipients = latest.recipients.map((recipient) =>
      withOutcome(recipient, outcomes.get(recipient.address), now),
    );
    // A lease that is not ours belongs to a worker that took over while we were late.
    const lease = latest.lease?.owner === entry.part.lease?.owner ? undefined : latest.lease;
    const part = withNotes({ ...latest, recipients, lease }, ...deferralNotes(latest, outcomes, now));
    if (latest.children) return part;
    if (openRecipients(part).length === 0) return { ...part, state: 'finished', at: now, lease: undefined };
    return { ...part, state: 'deferred', at: nextAttemptAt(part, results, runtime.config.retry, now) };
  };
  return persistently(() => runtime.ledger.update(entry, apply));
}
