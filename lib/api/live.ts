// Streams events to the console.

import { type Rights, reachesMailbox, rightsOf } from '../access/rights.js';
import { canonicalAddress } from '../mail/address.js';
import { addressPatterns } from '../mail/wildcard.js';
import type { Runtime } from '../runtime/runtime.js';
import { json } from '../telemetry/formats.js';
import type { EventArguments, EventListener } from '../telemetry/subscribers.js';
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

/** Server-sent events. A caller hears only of its own mailboxes, or of its own senders' mail. */
export function liveEvents(runtime: Runtime, caller: Rights): Response {
  const { subscribers } = runtime.sink;
  const isOwnSender = addressPatterns(caller.senders ?? ['*']);
  const endings: (() => void)[] = [];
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
      wanted: (event: EventArguments[Name][0]) => boolean,
    ): void => {
      const listener: EventListener<Name> = (...[event]) => {
        if (wanted(event)) controller.enqueue(Buffer.from(`event: ${name}\ndata: ${json({ ...event })}\n\n`));
        if ((controller.desiredSize ?? 0) < -MAX_UNREAD) hangUp();
      };
      subscribers.add(name, listener);
      endings.push(() => subscribers.remove(name, listener));
    };
    for (const name of ['stored', 'marked'] as const)
      relay(name, ({ mailbox }) => reachesMailbox(caller, { name: mailbox }));
    for (const name of caller.mailboxes ? [] : (['delivery', 'messageReceived'] as const))
      relay(name, ({ from_email }) => isOwnSender(canonicalAddress(from_email)));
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
