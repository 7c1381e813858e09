import { AddressResolver } from '../access/address-resolver.js';
import { isFormerHolders } from '../access/former-holder.js';
import { subscriptionsOf } from '../access/subscriptions.js';
import { PUSH_QUEUE } from '../backend/backend.js';
import type { DestinationOf } from '../config/destinations.js';
import { isListedRecipient, requiresMailbox } from '../config/local-domains.js';
import { withReturnPath } from '../content/render.js';
import { encodePushJob } from '../ledger/push-job.js';
import { canonicalAddress } from '../mail/address.js';
import { withoutTag } from '../mail/address-template.js';
import { unmaskAuthor } from '../mail/display.js';
import { headersOf } from '../mail/fields.js';
import { readAuthors } from '../mail/originator.js';
import type { Account } from '../mailbox/accounts.js';
import { deliverToInbox, fileMessage } from '../mailbox/filing.js';
import { canonicalFolder, INBOX } from '../mailbox/folder-list.js';
import { filterFor } from '../mailbox/settings.js';
import { OverQuotaError } from '../mailbox/store.js';
import type { Runtime } from '../runtime/runtime.js';
import { describe } from '../util/errors.js';
import { forAll, type Outcome, type Outgoing, type Result, type Transport } from './transport.js';

type Settings = DestinationOf<'mailbox'>;

/** Routing has taken off any tag, unless an earlier release planned the delivery. */
async function mailboxFor(
  runtime: Runtime,
  settings: Settings,
  { message }: Outgoing,
  recipient: string,
): Promise<string> {
  const box = canonicalAddress(settings.box ?? recipient);
  if (settings.box || withoutTag(box) === box || !requiresMailbox(runtime.config, box)) return box;
  return canonicalAddress(
    (await new AddressResolver(runtime, { acceptedAt: message.queuedAt }).lookUp(box)).base ?? box,
  );
}

/** Gives the account to file the mail in, or the result if there is none. */
async function accountFor(
  runtime: Runtime,
  settings: Settings,
  { message, delivery }: Outgoing,
  box: string,
  to: string[],
): Promise<Account | Result> {
  const { config, mailboxes } = runtime;
  if (settings.box) return mailboxes.accounts.ensureExists(box);
  const mustExist = requiresMailbox(config, box);
  const recipients = delivery.recipients.filter(({ address }) => to.includes(address));
  const expected = mustExist && recipients.find(({ account }) => account)?.account;
  const account = await mailboxes.accounts.find(box);
  // Only a recipient that the client named has an id. For the target of an alias or a tag, the times tell.
  const isDeleted = expected
    ? account?.id !== expected
    : !(account && account.createdAt < message.queuedAt) && (await isFormerHolders(runtime, box, message.queuedAt));
  if (isDeleted)
    return {
      status: 'bounced',
      dsn: '5.1.1',
      response: `The mailbox ${box} has been deleted since the mail was accepted`,
    };
  if (account) return account;
  if (!mustExist || isListedRecipient(config, box)) return mailboxes.accounts.ensureExists(box);
  // The sender named something else, so the mistake is ours, and making the mailbox mends it.
  if (delivery.originals || recipients.some(({ added }) => added))
    return {
      status: 'deferred',
      dsn: '4.3.5',
      response: `An alias or a rewrite leads to ${box}, which has no mailbox`,
    };
  return { status: 'bounced', dsn: '5.1.1', response: `There is no mailbox ${box}` };
}

/** Never fails: the mail is stored whatever becomes of this. */
async function queuePush(
  runtime: Runtime,
  account: Account,
  uid: number,
  { content, from, log }: Outgoing,
): Promise<void> {
  try {
    if ((await subscriptionsOf(runtime, account)).length === 0) return;
    const { from: [author = from] = [], subject: [subject = ''] = [] } = headersOf(content.fields);
    const shown = unmaskAuthor(author, readAuthors(content.fields)?.addresses[0]) ?? author;
    const notification = { mailbox: account.name, uid, author: shown.slice(0, 100), subject: subject.slice(0, 200) };
    await runtime.backend.queue.send(PUSH_QUEUE, [
      encodePushJob({ account: account.id, storedAt: runtime.now(), notification }),
    ]);
  } catch (error) {
    log.warn('push not sent', { mailbox: account.name, reason: describe(error) });
  }
}

async function store(runtime: Runtime, settings: Settings, mail: Outgoing, box: string, to: string[]): Promise<Result> {
  const { mailboxes, backend, now } = runtime;
  const { message, delivery, key, from, content, render, log } = mail;
  const account = await accountFor(runtime, settings, mail, box, to);
  if ('status' in account) return account;
  const filter = await filterFor(backend.table, box, content);
  // The owner's filter has the last word.
  const isJunk =
    !filter?.folder && runtime.config.rspamd && content.fields.some(({ raw }) => raw.startsWith('X-Spam: Yes'));
  const special = filter?.delete ? 'Trash' : isJunk && 'Junk';
  const wanted = special ? undefined : canonicalFolder(filter?.folder ?? INBOX);
  // A folder that has gone since its filter was written must not keep the mail out.
  const folder =
    wanted === INBOX
      ? undefined
      : (await mailboxes.folders.read(box)).folders.find(
          ({ name, use }) => name !== INBOX && (wanted ? name === wanted : use === special),
        );
  const at = now();
  const marks = {
    labels: [...new Set([...(delivery.treatment?.labels ?? []), ...(filter?.labels ?? [])])],
    read: filter?.read,
    flagged: filter?.starred,
  };
  const about = {
    id: message.id,
    from,
    to,
    charsets: message.charsets,
    at,
    expiresAt: settings.retention && at + settings.retention,
    ...marks,
  };
  // A retry may have fewer recipients, and so another key; a recipient's own box must still know the copy.
  const copy = settings.box ? key : `${message.id}-${delivery.name}`;
  const uid = await mailboxes.addMessage(account, folder?.id ?? 'inbox', content.size, async () => {
    const bytes = await render({ repair: withReturnPath(from) });
    return folder
      ? fileMessage(mailboxes, box, folder, { ...about, copy }, bytes)
      : deliverToInbox(mailboxes, box, copy, about, bytes);
  });
  log.event('stored', { mailbox: box, uid, folder: folder?.name });
  if (!folder && !filter?.read) await queuePush(runtime, account, uid, mail);
  const response = `stored in ${box} as number ${uid}${folder ? ` in ${folder.name}` : ''}`;
  return { status: 'delivered', dsn: '2.0.0', response, remoteId: String(uid), host: 'local' };
}

export function mailboxTransport(settings: Settings, runtime: Runtime): Transport {
  return {
    async send(mail) {
      const boxes = new Map<string, string[]>();
      for (const recipient of mail.recipients) {
        const box = await mailboxFor(runtime, settings, mail, recipient);
        boxes.set(box, [...(boxes.get(box) ?? []), recipient]);
      }
      const outcomes: Outcome[] = [];
      for (const [box, to] of boxes) {
        const result = await store(runtime, settings, mail, box, to).catch(
          (error: unknown): Result => ({
            status: 'deferred',
            dsn: error instanceof OverQuotaError ? '4.2.2' : '4.3.0',
            response: describe(error),
          }),
        );
        outcomes.push(...forAll(to, result));
      }
      return outcomes;
    },
  };
}
