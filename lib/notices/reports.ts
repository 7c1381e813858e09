// Delivery status notifications (RFC 3464): who gets one, and of what.

import { isFormerHolders } from '../access/former-holder.js';
import { MissingBlobError } from '../backend/backend.js';
import { named } from '../config/schema.js';
import { tidied } from '../content/render.js';
import type { Delivery } from '../ledger/delivery.js';
import type { FollowUp } from '../ledger/jobs.js';
import { mailKey } from '../ledger/locations.js';
import { canonicalAddress, canonicalDomain } from '../mail/address.js';
import { wholeOf, withContent } from '../mail/content.js';
import { serializeFields } from '../mail/fields.js';
import type { Message } from '../mail/message.js';
import type { Finding, Report } from '../mail/report.js';
import type { Runtime } from '../runtime/runtime.js';
import { collect } from '../util/bytes.js';
import { idDerivedFrom, queueOwn, storeOwn } from './own-mail.js';

/** RFC 3461 §6.2 lets us return only the header of a large message. */
const MAX_RETURNED_BYTES = 1024 * 1024;

/** An unauthenticated client's sender address may be forged, and a report to it would be backscatter. So may a pass-through client's. */
function mayReportTo({ config }: Runtime, { from, submitted, passThrough, user = '' }: Message): boolean {
  return (
    config.bounces.enabled &&
    from !== '' &&
    submitted &&
    (!passThrough || canonicalAddress(user) === canonicalAddress(from))
  );
}

function findingsOf({ config }: Runtime, delivery: Delivery, outcomes: FollowUp['outcomes']): Finding[] {
  return delivery.recipients.flatMap(({ address, notify = 'FAILURE', orcpt }): Finding | [] => {
    const outcome = outcomes.find(({ recipient }) => recipient === address);
    if (!outcome) return [];
    const finding = { recipient: address, orcpt, dsn: outcome.dsn, response: outcome.response };
    if (outcome.status === 'bounced' && notify.includes('FAILURE')) return { ...finding, action: 'failed' };
    // RFC 3461 §5.2.1: a next hop that took the request answers it.
    if (outcome.status !== 'delivered' || !notify.includes('SUCCESS') || outcome.tookNotify) return [];
    const type = named(config.destinations, outcome.member ?? delivery.destination ?? '')?.type;
    // Where a mailbox's filters put the mail is its owner's business.
    if (type === 'mailbox') return { ...finding, action: 'delivered', response: 'stored in the mailbox' };
    return { ...finding, action: type === 'smtp' || type === 'mx' || type === 'ses' ? 'relayed' : 'delivered' };
  });
}

function returnedOf({ backend }: Runtime, message: Message, failed: boolean): Promise<Report['returned']> {
  const whole = failed && message.ret === 'FULL' && message.size <= MAX_RETURNED_BYTES;
  return withContent(
    () => backend.blobs.get(mailKey(message.id)),
    message,
    async (stored) => {
      const content = tidied(stored, message);
      return { whole, bytes: whole ? await collect(wholeOf(content)) : serializeFields(content.fields) };
    },
  ).catch((error: unknown) => {
    if (error instanceof MissingBlobError) return { whole: false, bytes: Buffer.alloc(0) };
    throw error;
  });
}

/** Tells the sender of those outcomes that it should hear of. */
export async function reportToSender(
  runtime: Runtime,
  delivery: Delivery,
  outcomes: FollowUp['outcomes'],
): Promise<void> {
  const { message } = delivery;
  const findings = mayReportTo(runtime, message) ? findingsOf(runtime, delivery, outcomes) : [];
  if (findings.length === 0) return;
  // A report returns the message, which the next holder of the sender's address must not read.
  if (await isFormerHolders(runtime, message.from, message.queuedAt)) return;
  const { composeReport } = await import('../mail/report.js');
  const hostname = canonicalDomain(runtime.config.hostname);
  const id = idDerivedFrom(
    message.id,
    runtime.now(),
    delivery.name,
    findings.map(({ recipient, action, dsn }) => [recipient, action, dsn]),
  );
  const failed = findings.some(({ action }) => action === 'failed');
  const from = runtime.config.bounces.from ?? `MAILER-DAEMON@${hostname}`;
  const raw = composeReport({
    id,
    hostname,
    from,
    now: runtime.now(),
    about: message,
    findings,
    // What was refused for its content is not sent on to anyone.
    returned: await returnedOf(runtime, message, failed && !findings.some(({ dsn }) => dsn.startsWith('5.7.'))),
  });
  const subject = failed ? 'Undelivered mail' : 'Delivery report';
  await queueOwn(
    runtime,
    await storeOwn(runtime, { id, from: '', subject, connectionId: message.connectionId, kind: 'report' }, raw),
    [message.from],
  );
  runtime.log.about('deliver', message).info('report queued', { report_id: id, recipient: message.from });
}
