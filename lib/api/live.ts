// Streams events to the console.

import { ownMailOf } from '../access/former-holder.js';
import { type Rights, reachesMailbox, rightsOf } from '../access/rights.js';
import type { Runtime } from '../runtime/runtime.js';
import { json } from '../telemetry/formats.js';
import type { EventArguments, EventListener } from '../telemetry/subscribers.js';
import { timeOf } from '../util/id.js';
import { asOwnerIfNeeded } from './permissions.js';

/** The client then connects again. */
const STREAM_MS = 30_000;
const RECHECK_MS = 2000;
const MAX_UNREAD = 1000;

const reachOf = ({ scopes, mailboxes, senders }: Rights): string => JSON.stringify([scopes, mailboxes, senders]);

/** Whether the stream may go on as it is. With other rights, the client gets another when it connects again. */
async function isUnchanged(runtime: Runtime, caller: Rights): Promise<boolean> {
  const present = await rightsOf(runtime, caller.credential, { cached: true });
  return present !== undefined && reachOf(asOwnerIfNeeded(present, 'GET /events', '')) === reachOf(caller);
}

async function mayHearOf({ mailboxes }: Runtime, caller: Rights, name: string): Promise<boolean> {
  if (!reachesMailbox(caller, { name })) return false;
  return reachesMailbox(caller, { name, disabled: (await mailboxes.accounts.stateOf(name, true)).account?.disabled });
}

/** Server-sent events. A caller hears only of its own mailboxes, or of its own senders' mail. */
export function liveEvents(runtime: Runtime, caller: Rights): Response {
  const { subscribers } = runtime.sink;
  const isOwnMail = ownMailOf(runtime, caller);
  const endings: (() => void)[] = [];
  /** Keeps the events in order. */
  let sent = Promise.resolve();
  const finish = (): void => {
    for (const end of endings.splice(0)) end();
  };
  const start = (controller: ReadableStreamDefaultController<Uint8Array>): void => {
    const hangUp = (): void => {
      if (endings.length === 0) return;
      finish();
      controller.close();
    };
    const relay = <Name extends 'stored' | 'marked' | 'delivery' | 'messageReceived'>(
      name: Name,
      wanted: (event: EventArguments[Name][0]) => boolean | Promise<boolean>,
    ): void => {
      const send = async (event: EventArguments[Name][0]): Promise<void> => {
        if ((await wanted(event)) && endings.length > 0)
          controller.enqueue(Buffer.from(`event: ${name}\ndata: ${json({ ...event })}\n\n`));
        if ((controller.desiredSize ?? 0) < -MAX_UNREAD) hangUp();
      };
      const listener: EventListener<Name> = (...[event]) => {
        sent = sent.then(() => send(event)).catch(hangUp);
      };
      subscribers.add(name, listener);
      endings.push(() => subscribers.remove(name, listener));
    };
    for (const name of ['stored', 'marked'] as const) relay(name, ({ mailbox }) => mayHearOf(runtime, caller, mailbox));
    for (const name of caller.mailboxes ? [] : (['delivery', 'messageReceived'] as const))
      relay(name, ({ from_email, job_id }) => isOwnMail?.({ from: from_email, queuedAt: timeOf(job_id) }) ?? true);
    const timer = setTimeout(hangUp, STREAM_MS).unref();
    const recheck = (): unknown => isUnchanged(runtime, caller).then((goesOn) => goesOn || hangUp(), hangUp);
    const checker = setInterval(recheck, RECHECK_MS).unref();
    endings.push(
      () => clearTimeout(timer),
      () => clearInterval(checker),
    );
    controller.enqueue(Buffer.from('retry: 100\n\n'));
  };
  return new Response(new ReadableStream({ start, cancel: finish }), {
    headers: { 'content-type': 'text/event-stream' },
  });
}
