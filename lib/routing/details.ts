// Finds the header and the attachments of a message, when a rule asks about them.

import { asks } from '../config/match.js';
import type { Config } from '../config/schema.js';
import type { Details } from '../ledger/jobs.js';
import { mailKey } from '../ledger/locations.js';
import type { Content } from '../mail/content.js';
import { wholeOf, withContent } from '../mail/content.js';
import { type Field, headersOf, parseFields, serializeFields } from '../mail/fields.js';
import { HeadTooLargeError } from '../mail/head.js';
import { withCrlf } from '../mail/lines.js';
import type { Attachment, Message } from '../mail/message.js';
import type { MessageFacts } from '../runtime/hooks.js';
import type { Runtime } from '../runtime/runtime.js';
import type { Bytes } from '../util/bytes.js';
import { memoize } from '../util/memoize.js';
import { Semaphore } from '../util/semaphore.js';
import type { Facts } from './match.js';
import { consult } from './rules.js';

/** SQS charges for each 64 KB. */
const MAX_CARRIED_BYTES = 32 * 1024;
const MAX_MATCHED_TEXT = 2 ** 20;

type Found = NonNullable<Facts['details']>;

const rulesAsk = memoize(({ routes }: Config) =>
  routes.some(({ match }) => asks(match, 'subject', 'headers', 'hasAttachments', 'attachment', 'smime', 'body')),
);
const rulesReadText = memoize(({ routes }: Config) => routes.some(({ match }) => asks(match, 'body')));
export const rulesVerify = memoize(({ routes }: Config) => routes.some(({ match }) => asks(match, 'smime')));
const areNeeded = ({ config, hooks }: Runtime): boolean => hooks.route !== undefined || rulesAsk(config);

/** What goes into the route job, so that routing need not read the message. */
export function detailsToCarry(runtime: Runtime, fields: Field[], attachments: Attachment[]): Details | undefined {
  if (!areNeeded(runtime)) return undefined;
  const details = { head: serializeFields(fields).toString('latin1'), attachments };
  return Buffer.byteLength(JSON.stringify(details)) <= MAX_CARRIED_BYTES ? details : undefined;
}

function factsOf(message: Message, fields: Field[], attachments: Attachment[]): MessageFacts {
  const headers = headersOf(fields);
  return { subject: headers.subject?.[0] ?? '', size: message.size, headers, attachments };
}

/** One at a time, since each message is then in memory several times over. */
const verifying = memoize((_runtime: Runtime) => new Semaphore(1));

/** The signature of encrypted mail is inside it. */
async function signatureOf(runtime: Runtime, stored: Content): Promise<string> {
  const [{ decrypted }, { verifySmime }] = await Promise.all([
    import('../content/smime/decrypt.js'),
    import('../content/smime/verify.js'),
  ]);
  const content = { ...stored, body: () => withCrlf(stored.body()) };
  try {
    return await verifySmime(runtime, (await decrypted(runtime, content)) ?? content);
  } catch (error) {
    if (error instanceof HeadTooLargeError) return 'fail';
    throw error;
  }
}

async function readDetails(runtime: Runtime, message: Message, open: () => Bytes, carried?: Details): Promise<Found> {
  const verifies = rulesVerify(runtime.config);
  if (carried) {
    const fields = parseFields(Buffer.from(carried.head, 'latin1'), message.charsets);
    const facts = factsOf(message, fields, carried.attachments);
    if (!verifies || !facts.headers['content-type']?.some((type) => /pkcs7/i.test(type)))
      return verifies ? { ...facts, smime: 'none' } : facts;
  }
  const { described, readMessage } = await import('../mail/mime/reader.js');
  return withContent(open, message, async (content) => {
    const { attachments } = await readMessage(wholeOf(content), { charsets: message.charsets, maxText: 0 });
    return {
      ...factsOf(message, content.fields, attachments.map(described)),
      ...(verifies && { smime: await verifying(runtime).run(() => signatureOf(runtime, content)) }),
    };
  });
}

export interface Asking {
  recipients: string[];
  released?: boolean | undefined;
  carried?: Details | undefined;
  /** What an earlier call found. */
  known?: Facts['details'];
  /** Reads a message that is not in the store. */
  open?: () => Bytes;
}

/** Gives nothing unless a rule or a hook will ask. The text is read only if a route cannot be judged without it. */
export async function findDetails(runtime: Runtime, message: Message, asking: Asking): Promise<Facts['details']> {
  if (!areNeeded(runtime)) return undefined;
  const { config, backend } = runtime;
  const { recipients, released, carried, known, open = () => backend.blobs.get(mailKey(message.id)) } = asking;
  const details = known ?? (await readDetails(runtime, message, open, carried));
  const facts = { envelope: message, message, details };
  const isUndecided = (address: string): boolean =>
    [...consult(config, facts, address, released)].some(({ answer }) => answer === undefined);
  if (!rulesReadText(config) || !recipients.some(isUndecided)) return details;
  const { readMessage } = await import('../mail/mime/reader.js');
  const { text } = await readMessage(open(), { charsets: message.charsets, maxText: MAX_MATCHED_TEXT, textOnly: true });
  return { ...details, body: text.trim() };
}
