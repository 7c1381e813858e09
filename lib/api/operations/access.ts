import * as z from 'zod';
import { holdersOf } from '../../access/key-holder.js';
import { keySchema, keysOf, newKeySchema, SCOPES } from '../../access/keys.js';
import { createOperatorsKey } from '../../access/made-keys.js';
import { listKeys } from '../../admin/keys.js';
import { operation } from '../operation.js';
import { issueTicket } from '../tickets.js';

/** Stored rates are numbers, whichever way they were written. */
const shownKeySchema = keySchema.extend({
  rate: z.record(z.string(), z.number().optional()).optional(),
  senders: z.array(z.string()).optional(),
});

const owners = z.array(z.string()).optional().describe('The people with whose access it ends.');

export const ACCESS_OPERATIONS = [
  operation({
    route: 'GET /me',
    summary: 'Who the caller is',
    answer: z.object({
      name: z.string(),
      scopes: z.array(z.enum(SCOPES)),
      mailboxes: z.array(z.string()).optional(),
      senders: z.array(z.string()).optional(),
      own: z.string().optional().describe('The mailbox of a person who has signed in.'),
      live: z.enum(['events', 'polling']),
    }),
    run: async ({ runtime, caller: { name, scopes, mailboxes, senders, own } }) => ({
      name,
      scopes,
      mailboxes,
      senders: senders?.length ? senders : undefined,
      own,
      live: runtime.platform === 'aws' ? ('polling' as const) : ('events' as const),
    }),
  }),
  operation({
    route: 'POST /tickets',
    summary: 'A link to a download or an HTML view that works for five minutes with no header',
    body: z.strictObject({
      path: z.string().max(5000).startsWith('/api/v1/').describe('With its query, such as `?folder=Sent`.'),
    }),
    status: 201,
    answer: z.object({ url: z.string() }),
    run: async ({ runtime, caller, body }) => ({
      url: await issueTicket(runtime, caller, body.path),
    }),
  }),
  operation({
    route: 'GET /keys',
    summary: 'The keys',
    answer: z.array(
      shownKeySchema.extend({
        owners,
        isStopped: z
          .literal(true)
          .optional()
          .describe('It has expired, or its owner is disabled or has lost the right.'),
        lost: z
          .array(z.string())
          .optional()
          .describe('Those of its mailboxes and senders whose accounts are disabled, or have passed to someone else.'),
      }),
    ),
    run: ({ runtime }) => listKeys(runtime),
  }),
  operation({
    route: 'POST /keys',
    summary: 'Make a key, and show it this once',
    body: newKeySchema,
    status: 201,
    answer: shownKeySchema.extend({ key: z.string(), owners }),
    async run({ runtime, caller, body }) {
      const made = await createOperatorsKey(runtime, caller, body);
      const holders = holdersOf({ ...made, owner: caller.keyOwner });
      return { ...made, owners: holders.length > 0 ? holders : undefined };
    },
  }),
  operation({
    route: 'DELETE /keys/{name}',
    summary: 'Revoke a key',
    run: ({ runtime, params }) => keysOf(runtime).revoke(params.name),
  }),
];
