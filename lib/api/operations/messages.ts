import * as z from 'zod';
import { type IsOwnMail, ownMailOf } from '../../access/former-holder.js';
import type { Action, ActionReport } from '../../admin/actions.js';
import { act, reportSchema } from '../../admin/actions.js';
import { draftSchema } from '../../admin/compose.js';
import { contentSchema, readContent } from '../../admin/letters.js';
import { storySchema, summarySchema } from '../../admin/message-shapes.js';
import { listMessages, messageOf, tellStory } from '../../admin/messages.js';
import { pageSchema, pagingSchema } from '../../admin/paging.js';
import { filterSchema, findMessage } from '../../admin/search.js';
import { admitResend, submit, submitterFor } from '../../admin/submit.js';
import { mailKey } from '../../ledger/locations.js';
import type { Message } from '../../mail/message.js';
import { OCTETS, sendBlob } from '../files.js';
import type { Call, Operation } from '../operation.js';
import { operation } from '../operation.js';
import type { Route } from '../permissions.js';
import { Problem } from '../problem.js';

const choiceSchema = z
  .strictObject({
    ids: z.array(z.string()).min(1).max(1000).optional(),
    filter: filterSchema.optional().describe('With `ids`, it chooses among their recipients. `{}` takes everything.'),
    reroute: z.boolean().optional().describe("For retry and redrive: applies today's rules first."),
  })
  .refine(({ ids, filter }) => ids ?? filter, 'Give ids or a filter');

async function checkIsTheirs(call: Call<unknown, unknown>, message: Parameters<IsOwnMail>[0]): Promise<void> {
  if ((await ownMailOf(call.runtime, call.caller)?.(message)) === false)
    throw new Problem(403, "This key may read only its own senders' mail");
}

async function findOwnMessage(call: Call<unknown, unknown>): Promise<Message> {
  const message = messageOf(await findMessage(call.runtime, call.params.id));
  await checkIsTheirs(call, message);
  return message;
}

function carryOut(
  call: Call<unknown, unknown>,
  action: Action,
  { filter = {}, ...choice }: z.infer<typeof choiceSchema>,
): Promise<ActionReport> {
  const { runtime, caller, client } = call;
  if (choice.reroute && action !== 'retry' && action !== 'redrive')
    throw new Problem(400, 'reroute is only for retry and redrive');
  if (action === 'resend' && caller.rate) throw new Problem(403, 'A key with a limit on its rate cannot resend');
  // An operator's resend is work on the queue. Anyone else's is sending.
  const beforeResend = caller.senders && ((from: string) => admitResend(runtime, submitterFor(caller, client), from));
  return act(runtime, {
    action,
    filter,
    ...choice,
    by: caller.name,
    maySend: ownMailOf(runtime, caller),
    beforeResend,
  });
}

const inBulk = (action: Action, route: Route): Operation =>
  operation({
    route,
    summary: `${action}, by ids or by filter`,
    body: choiceSchema,
    answer: reportSchema,
    run: (call) => carryOut(call, action, call.body),
  });

export const MESSAGE_OPERATIONS = [
  operation({
    route: 'GET /messages',
    summary: 'Search mail, newest first',
    query: filterSchema.extend(pagingSchema.shape),
    answer: pageSchema(summarySchema),
    run: (call) => listMessages(call.runtime, call.query, call.query, ownMailOf(call.runtime, call.caller)),
  }),
  operation({
    route: 'POST /messages',
    summary: 'Send a message, under the same policies as SMTP',
    body: draftSchema,
    large: true,
    status: 202,
    answer: z.object({ id: z.string() }),
    run: async ({ runtime, caller, client, body }) => ({
      id: await submit(runtime, submitterFor(caller, client), body),
    }),
  }),
  operation({
    route: 'GET /messages/{id}',
    summary: 'A message, with its timeline',
    answer: storySchema,
    async run(call) {
      const story = await tellStory(call.runtime, call.params.id);
      await checkIsTheirs(call, { from: story.from, queuedAt: Date.parse(story.queuedAt) });
      return story;
    },
  }),
  operation({
    route: 'GET /messages/{id}/raw',
    summary: 'A message as it was stored',
    answer: OCTETS,
    async run(call) {
      const { id, size } = await findOwnMessage(call);
      return sendBlob(call, mailKey(id), size, `${id}.eml`);
    },
  }),
  operation({
    route: 'GET /messages/{id}/content',
    summary: "A message's header, text and list of attachments, such as to read held mail",
    answer: contentSchema,
    async run(call) {
      const { id, charsets } = await findOwnMessage(call);
      return readContent(call.runtime, { blob: mailKey(id), charsets });
    },
  }),
  ...(['retry', 'release', 'cancel', 'resend'] as const).flatMap((action) => [
    operation({
      route: `POST /messages/{id}/${action}`,
      summary: `${action} one message`,
      answer: reportSchema,
      run: (call) => carryOut(call, action, { ids: [call.params.id] }),
    }),
    inBulk(action, `POST /messages/${action}`),
  ]),
  operation({
    route: 'GET /dead-letters',
    summary: 'Mail that needs a person',
    query: filterSchema.omit({ state: true }).extend(pagingSchema.shape),
    answer: pageSchema(summarySchema),
    run: (call) =>
      listMessages(call.runtime, { ...call.query, state: 'dead' }, call.query, ownMailOf(call.runtime, call.caller)),
  }),
  inBulk('redrive', 'POST /dead-letters/redrive'),
];
