// What an operator does to accounts, and to the access that people hold.

import * as z from 'zod';
import { accessSchema, endAllAccess, endOneAccess, listAccess } from '../../admin/access.js';
import { accessWarnings, aliasWarnings, warningsOnDisabling } from '../../admin/access-warnings.js';
import {
  accountChangeSchema,
  accountSchema,
  changeAccount,
  createAccount,
  deleteAccount,
  listAccounts,
  unbindAccount,
} from '../../admin/accounts.js';
import { boxSchema } from '../../admin/mailboxes.js';
import { pageSchema, pagingSchema } from '../../admin/paging.js';
import { operation } from '../operation.js';

const warnings = z
  .array(z.string())
  .describe('Keys that have stopped, and keys or forwards that may still serve its last owner.');
const changedSchema = accountSchema.extend({ warnings });

export const ACCOUNT_OPERATIONS = [
  operation({
    route: 'PUT /mailboxes/{name}',
    summary: 'Create a mailbox, and so its account',
    answer: boxSchema,
    run: async ({ runtime, params }) => ({ name: (await createAccount(runtime, params.name)).name }),
  }),
  operation({
    route: 'DELETE /mailboxes/{name}',
    summary: 'Delete a mailbox and its mail, and end all access to it',
    run: async ({ runtime, params }) => void (await deleteAccount(runtime, params.name)),
  }),
  operation({
    route: 'GET /accounts',
    summary: 'The accounts, by name',
    query: pagingSchema,
    answer: pageSchema(accountSchema),
    run: ({ runtime, query }) => listAccounts(runtime, query),
  }),
  operation({
    route: 'PATCH /accounts/{name}',
    summary: 'Disable or enable an account, or set its quota or sending rate',
    body: accountChangeSchema,
    answer: changedSchema,
    async run({ runtime, params, body }) {
      const account = await changeAccount(runtime, params.name, body);
      return { ...account, warnings: body.disabled ? await warningsOnDisabling(runtime, account.name) : [] };
    },
  }),
  operation({
    route: 'POST /accounts/{name}/unbind',
    summary: "End the owner's access, and let the next person with this address sign in",
    answer: changedSchema,
    async run({ runtime, params }) {
      const { account, ended } = await unbindAccount(runtime, params.name);
      return { ...account, warnings: await accessWarnings(runtime, account.name, ended) };
    },
  }),
  operation({
    route: 'DELETE /accounts/{name}',
    summary: 'Delete an account and its mailbox, and say what else that has changed',
    answer: z.object({ aliases: z.array(z.string()).describe('Those that it has left.'), warnings }),
    async run({ runtime, params }) {
      const { aliases, ended } = await deleteAccount(runtime, params.name);
      const access = await accessWarnings(runtime, params.name, ended);
      return { aliases, warnings: [...(await aliasWarnings(runtime, aliases)), ...access] };
    },
  }),
  operation({
    route: 'GET /access',
    summary: "People's sessions, passwords, keys and push subscriptions",
    query: z.strictObject({ person: z.string().min(1).max(400).optional() }),
    answer: z.array(accessSchema),
    run: ({ runtime, query }) => listAccess(runtime, query.person),
  }),
  operation({
    route: 'DELETE /access/{name}',
    summary: "End all of a person's sessions, passwords, keys and subscriptions",
    answer: z.object({ warnings }),
    run: async ({ runtime, params: { name } }) => ({
      warnings: await accessWarnings(runtime, name, await endAllAccess(runtime, name)),
    }),
  }),
  operation({
    route: 'DELETE /access/{name}/{id}',
    summary: 'End one of them',
    run: async ({ runtime, params }) => void (await endOneAccess(runtime, params.name, params.id)),
  }),
];
