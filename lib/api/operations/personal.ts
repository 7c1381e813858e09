// What a box's owner sets up: filters, preferences, passwords for mail programs, and notifications.

import * as z from 'zod';
import { createPassword, listPasswords, revokePassword } from '../../access/mail-passwords.js';
import { browserSubscriptionSchema, subscribe, unsubscribe } from '../../access/subscriptions.js';
import { findAccount, findBox } from '../../admin/mailboxes.js';
import type { Account } from '../../mailbox/accounts.js';
import { findFolder } from '../../mailbox/folder-list.js';
import { filtersOf, filtersSchema, preferencesOf, preferencesSchema } from '../../mailbox/settings.js';
import { lookupFor, publicKeyOf } from '../../notices/web-push.js';
import { describe } from '../../util/errors.js';
import { type Call, operation } from '../operation.js';
import { Problem } from '../problem.js';

const boxOf = ({ runtime, params }: Call<unknown, unknown>): Promise<string> => findBox(runtime, params.name);
const accountOf = ({ runtime, params }: Call<unknown, unknown>): Promise<Account> => findAccount(runtime, params.name);

const passwordSchema = z.object({ name: z.string(), createdAt: z.string(), lastUsedAt: z.string().optional() });

export const PERSONAL_OPERATIONS = [
  operation({
    route: 'GET /mailboxes/{name}/filters',
    summary: 'The filters for new mail',
    answer: filtersSchema,
    run: async (call) => filtersOf(call.runtime.backend.table, await boxOf(call)),
  }),
  operation({
    route: 'PUT /mailboxes/{name}/filters',
    summary: 'Replace the filters',
    body: filtersSchema,
    async run(call) {
      const { mailboxes } = call.runtime;
      const account = await accountOf(call);
      const folders = await mailboxes.folders.read(account.name);
      for (const { folder } of call.body) if (folder) findFolder(folders, folder);
      await mailboxes.saveSetting(account, 'filters', call.body);
    },
  }),
  operation({
    route: 'GET /mailboxes/{name}/preferences',
    summary: 'The preferences',
    answer: preferencesSchema,
    run: async (call) => preferencesOf(call.runtime.backend.table, await boxOf(call)),
  }),
  operation({
    route: 'PUT /mailboxes/{name}/preferences',
    summary: 'Replace the preferences',
    body: preferencesSchema,
    run: async (call) => call.runtime.mailboxes.saveSetting(await accountOf(call), 'preferences', call.body),
  }),
  operation({
    route: 'GET /mailboxes/{name}/passwords',
    summary: "The owner's passwords for mail programs",
    answer: z.array(passwordSchema),
    run: async (call) =>
      (await listPasswords(call.runtime, await accountOf(call))).map(({ name, createdAt, lastUsedAt }) => ({
        name,
        createdAt,
        lastUsedAt,
      })),
  }),
  operation({
    route: 'POST /mailboxes/{name}/passwords',
    summary: 'Make a password for IMAP, POP3 and SMTP, and show it this once',
    body: z.strictObject({
      name: z
        .string()
        .regex(/^[\w.-]{1,40}$/, 'a name has up to 40 letters, digits, ".", "-" and "_"')
        // RFC 3986 §5.2.4: no URL could name it, to revoke it.
        .refine((name) => name !== '.' && name !== '..', 'a name needs more than dots'),
    }),
    status: 201,
    answer: z.object({ user: z.string(), password: z.string() }),
    async run(call) {
      const account = await accountOf(call);
      return { user: account.name, password: await createPassword(call.runtime, call.caller, account, call.body.name) };
    },
  }),
  operation({
    route: 'DELETE /mailboxes/{name}/passwords/{id}',
    summary: 'Revoke a password',
    run: async (call) => revokePassword(call.runtime, await accountOf(call), call.params.id),
  }),
  operation({
    route: 'GET /mailboxes/{name}/push',
    summary: 'The key with which a browser subscribes to Web Push',
    answer: z.object({ publicKey: z.string() }),
    run: async ({ runtime }) => ({ publicKey: await publicKeyOf(runtime) }),
  }),
  operation({
    route: 'POST /mailboxes/{name}/push',
    summary: "Have a browser told of new mail, for 30 days or until the caller's session or key ends",
    body: browserSubscriptionSchema,
    async run(call) {
      const { runtime, caller, body } = call;
      const account = await accountOf(call);
      await lookupFor(runtime, new URL(body.endpoint)).catch((error: unknown) => {
        throw new Problem(400, `endpoint: ${describe(error)}`);
      });
      await subscribe(runtime, account, caller, body);
    },
  }),
  operation({
    route: 'DELETE /mailboxes/{name}/push',
    summary: 'Stop telling a browser of new mail',
    query: z.strictObject({ endpoint: z.string().max(2000) }),
    run: async (call) => unsubscribe(call.runtime, await accountOf(call), call.caller, call.query.endpoint),
  }),
];
