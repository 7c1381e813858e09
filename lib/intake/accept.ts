// Takes a message's data, checks it, and stores it with its job.

import { forgetCredentials, keepCredentials } from '../ledger/credentials.js';
import { mailKey } from '../ledger/locations.js';
import { canonicalDomain } from '../mail/address.js';
import { speaksFor } from '../mail/auth-results.js';
import { type Field, headersOf, parseFields, serializeFields, withCharsets } from '../mail/fields.js';
import { HeadTooLargeError, splitIncoming } from '../mail/head.js';
import type { Message } from '../mail/message.js';
import { described, readMessage } from '../mail/mime/reader.js';
import { MimeLimitError } from '../mail/mime/splitter.js';
import { Summarizer } from '../mail/summary.js';
import { detailsToCarry } from '../routing/details.js';
import type { DataContext } from '../runtime/hooks.js';
import type { Runtime } from '../runtime/runtime.js';
import { within } from '../util/async.js';
import type { Bytes } from '../util/bytes.js';
import { describe } from '../util/errors.js';
import { memoize } from '../util/memoize.js';
import { Spool } from '../util/spool.js';
import { parsedInTurns } from '../util/turns.js';
import { askHook, envelopeContext } from './ask-hook.js';
import { backlogOf } from './backlog.js';
import { type Client, type Envelope, isTrusted, ownerOf } from './client.js';
import { enqueue, storeOrHold } from './enqueue.js';
import { tooLarge } from './envelope.js';
import { checkSender, renewLogin } from './grants.js';
import { Inspection } from './inspection.js';
import { type Originators, readOriginators } from './originators.js';
import { Refusal } from './refusal.js';
import { aliasTargetsOf, Screening } from './screening.js';
import { mendSubmitted } from './submission.js';
import { traceFields } from './trace-fields.js';

const summarizerOf = memoize((_runtime: Runtime) => new Summarizer());

async function* limited(data: Bytes, limit: number): Bytes {
  let size = 0;
  for await (const chunk of data) {
    size += chunk.length;
    if (size > limit) throw tooLarge(limit);
    yield chunk;
  }
}

async function* inspected(head: Buffer, body: Bytes, inspection: Inspection): Bytes {
  inspection.add(head);
  yield head;
  yield* parsedInTurns(body, (slice) => inspection.add(slice));
}

/** The last word comes before the stream ends, so that nothing of a refused message is stored. */
async function* examined(
  bytes: Bytes,
  examiners: { add(chunk: Buffer): unknown }[],
  lastWord: () => Promise<void>,
): Bytes {
  for await (const chunk of bytes) {
    for (const examiner of examiners) await examiner.add(chunk);
    yield chunk;
  }
  await lastWord();
}

async function decoded(copy: Spool, charsets: string[] | undefined): ReturnType<DataContext['read']> {
  const { text, html, attachments } = await readMessage(copy.read(), { charsets, keeps: () => true });
  return {
    text,
    html,
    attachments: attachments.map((each) => ({ ...described(each), content: each.content ?? Buffer.alloc(0) })),
  };
}

async function readHead(
  { config, now }: Runtime,
  client: Client,
  envelope: Envelope,
  data: Bytes,
): Promise<Originators & { own: Field[]; body: Bytes }> {
  const { limits, hostname, defaultDomain } = config;
  const { head, body } = await splitIncoming(limited(data, limits.messageSize), limits.headerSize);
  const written = parseFields(head, client.settings.charset ? [client.settings.charset] : []);
  const own = isTrusted(client) ? mendSubmitted(written, defaultDomain && canonicalDomain(defaultDomain)) : written;
  // RFC 5321 §6.3
  if (own.filter(({ name }) => name === 'received').length >= limits.hops) {
    throw new Refusal(554, `5.4.6 Mail loop: the message has made ${limits.hops} hops`);
  }
  const originators = readOriginators(client, envelope, own);
  const kept = originators.fields.filter((each) => !speaksFor(hostname, each));
  return { ...originators, own, fields: [...traceFields(client, envelope, own, hostname, now()), ...kept], body };
}

async function store(runtime: Runtime, client: Client, envelope: Envelope, data: Bytes): Promise<Message> {
  const { own, fields, body, claimed, authors } = await readHead(runtime, client, envelope, data);
  const { charset } = client.settings;
  const inspection = new Inspection(fields, runtime.config.limits, charset ? [charset] : undefined);
  const screening = new Screening(runtime, client, envelope, await aliasTargetsOf(runtime, envelope), own, authors);
  const copy = new Spool();
  let learned: Pick<Message, 'subject'> & Partial<Message> = { subject: '' };
  const lastWord = async (): Promise<void> => {
    inspection.end();
    // A client could otherwise keep a transaction open long after its key had gone.
    await renewLogin(runtime, client, true);
    for (const address of [envelope.from, ...claimed]) checkSender(client, address);
    const { size, attachments } = inspection;
    const charsets = charset || fields.some((each) => each.charsets) ? inspection.charsets : undefined;
    const readable = charsets ? withCharsets(fields, charsets) : fields;
    const screened = await screening.end(envelope, attachments);
    learned = { ...summarizerOf(runtime).summarize(readable), ...screened, charsets };
    const facts = { subject: learned.subject, size, attachments };
    await askHook(
      runtime,
      runtime.hooks.data,
      () => ({
        ...envelopeContext(client, envelope),
        ...facts,
        headers: headersOf(readable),
        read: () => decoded(copy, charsets),
      }),
      envelope,
    );
  };
  const bytes = examined(
    inspected(serializeFields(fields), body, inspection),
    runtime.hooks.data ? [screening, copy] : [screening],
    lastWord,
  );
  const held = await storeOrHold(runtime, mailKey(envelope.id), bytes).finally(() => {
    screening.close();
    return copy.close();
  });

  const { id, from, ret, envid, attributes, hold } = envelope;
  const message: Message = {
    id,
    from,
    queuedAt: runtime.now(),
    size: inspection.size,
    ...learned,
    connectionId: client.connectionId,
    listener: client.listener,
    client: client.address,
    user: client.identity?.user,
    formerUserNames: client.identity?.formerNames?.length ? client.identity.formerNames : undefined,
    submitted: isTrusted(client),
    flaws: inspection.flaws.filter((flaw) => flaw !== 'nul'),
    hasNul: inspection.flaws.includes('nul') || undefined,
    passThrough: client.identity?.credentials && client.settings.passThrough?.destination,
    attributes,
    ret,
    envid,
  };
  const details = detailsToCarry(runtime, fields, inspection.attachments);
  const recipients = [...envelope.recipients.values()];
  await withCredentials(runtime, client, id, () =>
    enqueue(runtime, { type: 'route', message, recipients, hold, details }, held),
  );
  return message;
}

async function withCredentials(
  { backend, config, secrets }: Runtime,
  client: Client,
  id: string,
  queue: () => Promise<void>,
): Promise<void> {
  const [credentials, key] = [client.identity?.credentials, client.settings.passThrough?.key];
  if (!credentials || !key) return queue();
  try {
    await within(
      config.limits.storeTime,
      'the table',
      keepCredentials(backend.table, id, await secrets.text(key), credentials),
    );
    await queue();
  } catch (error) {
    // The sweep forgets them if this fails too.
    forgetCredentials(backend.table, id).catch(() => undefined);
    throw error;
  }
}

/** Resolves once the message and its job are durable. Throws only Refusal, and may leave `data` unread. */
export async function accept(runtime: Runtime, client: Client, envelope: Envelope, data: Bytes): Promise<Message> {
  try {
    const message = await store(runtime, client, envelope, data);
    const { id, from, size, listener, user } = message;
    const recipients = envelope.recipients.size;
    envelope.log.event('messageReceived', {
      job_id: id,
      from_email: from,
      recipients,
      size,
      listener,
      client: client.address,
      user,
      owner: ownerOf(client.identity),
    });
    runtime.metrics.add('Accepted', 1, listener);
    backlogOf(runtime).add();
    return message;
  } catch (error) {
    if (error instanceof Refusal) throw error;
    if (error instanceof MimeLimitError) throw new Refusal(554, `5.6.0 ${error.message}`);
    if (error instanceof HeadTooLargeError) throw new Refusal(552, `5.3.4 ${error.message}`);
    envelope.log.error('message not stored', { reason: describe(error) });
    runtime.metrics.add('StoreFailures', 1);
    throw new Refusal(451, '4.3.0 The message could not be stored; try again later');
  }
}
