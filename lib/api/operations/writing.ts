// Sending from a box, and its drafts.

import * as z from 'zod';
import { checkDraftSize, compose, type Draft, draftSchema, envelopeOf, unfinishedSchema } from '../../admin/compose.js';
import { findAccount } from '../../admin/mailboxes.js';
import { submitBytes, submitterFor } from '../../admin/submit.js';
import type { Config } from '../../config/schema.js';
import { tooLarge } from '../../intake/envelope.js';
import { SenderRefusal } from '../../intake/grants.js';
import { withinHeaderLimit } from '../../mail/head.js';
import { readMessage } from '../../mail/mime/reader.js';
import type { Account } from '../../mailbox/accounts.js';
import { bitOf } from '../../mailbox/changes.js';
import { removeEntries } from '../../mailbox/editing.js';
import { fileMessage } from '../../mailbox/filing.js';
import type { Runtime } from '../../runtime/runtime.js';
import { bufferIfSmall, bytesOf } from '../../util/bytes.js';
import { describe } from '../../util/errors.js';
import { newId } from '../../util/id.js';
import { operation } from '../operation.js';
import { Problem } from '../problem.js';

const replacesSchema = z.strictObject({
  replaces: z.coerce.number().int().optional().describe('The UID of a draft, which is then deleted.'),
});

/** Up to twice the limit, so that a draft which has grown too large to send is not lost. */
async function composeWithin({ limits }: Config, draft: Draft): Promise<Buffer> {
  checkDraftSize(limits, draft);
  const raw = await bufferIfSmall(compose(draft), 2 * limits.messageSize);
  if (!Buffer.isBuffer(raw)) throw tooLarge(limits.messageSize);
  return raw;
}

async function keep(
  { config, mailboxes, now }: Runtime,
  account: Account,
  id: 'sent' | 'drafts',
  draft: Draft,
  raw: Buffer,
  messageId = newId(now()),
): Promise<number> {
  const flags = bitOf('\\Seen') | (id === 'drafts' ? bitOf('\\Draft') : 0);
  const { from, to } = envelopeOf(draft);
  const about = { id: messageId, from, to: to.slice(0, 50), at: now(), labels: [], place: { flags } };
  return mailboxes.addMessage(account, id, raw.length, () =>
    fileMessage(mailboxes, account.name, { id }, about, withinHeaderLimit(bytesOf(raw), config.limits.headerSize)),
  );
}

async function dropDraft({ mailboxes }: Runtime, box: string, uid: number | undefined): Promise<void> {
  if (uid === undefined) return;
  const drafts = await mailboxes.open(box, { id: 'drafts' });
  await removeEntries(mailboxes, drafts, [drafts.get(uid) ?? []].flat());
}

export const WRITING_OPERATIONS = [
  operation({
    route: 'POST /mailboxes/{name}/send',
    summary: 'Send a message, and keep a copy in Sent',
    query: replacesSchema,
    body: draftSchema,
    large: true,
    status: 202,
    answer: z.object({
      id: z.string(),
      warning: z.string().optional().describe('The message is sent, and its copy is not kept.'),
    }),
    async run({ runtime, caller, client, params, query, body }) {
      const raw = await composeWithin(runtime.config, body);
      const submitter = submitterFor(caller, client);
      const id = await submitBytes(runtime, submitter, envelopeOf(body), bytesOf(raw)).catch((error: unknown) => {
        throw error instanceof SenderRefusal ? new Problem(403, 'This key may not send from that address') : error;
      });
      // An error from here on would make the writer send it again.
      try {
        const account = await findAccount(runtime, params.name);
        await keep(runtime, account, 'sent', body, raw, id);
        await dropDraft(runtime, account.name, query.replaces);
        return { id };
      } catch (error) {
        runtime.log.child('admin').error('sent copy not kept', { job_id: id, reason: describe(error) });
        return { id, warning: 'No copy could be kept in Sent.' };
      }
    },
  }),
  operation({
    route: 'POST /mailboxes/{name}/drafts',
    summary: 'Keep an unfinished message in Drafts',
    query: replacesSchema,
    body: unfinishedSchema,
    large: true,
    status: 201,
    answer: z.object({ uid: z.number() }),
    async run({ runtime, params, query, body }) {
      const { limits } = runtime.config;
      const raw = await composeWithin(runtime.config, body);
      // The reader throws past the limits of MIME. For mail that is sent, the intake does this.
      await readMessage(withinHeaderLimit(bytesOf(raw), limits.headerSize), { limits, maxText: 0 });
      const account = await findAccount(runtime, params.name);
      const uid = await keep(runtime, account, 'drafts', body, raw);
      await dropDraft(runtime, account.name, query.replaces);
      return { uid };
    },
  }),
];
