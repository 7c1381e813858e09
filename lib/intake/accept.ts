import { mailKey } from '../ledger/keys.js';
import { parseFields, serializeFields } from '../mail/fields.js';
import { HeadTooLargeError, splitIncoming } from '../mail/head.js';
import { FlawFinder } from '../mail/lines.js';
import type { Message } from '../mail/message.js';
import { Summarizer } from '../mail/summary.js';
import type { Runtime } from '../runtime/runtime.js';
import type { Bytes } from '../util/bytes.js';
import { derived } from '../util/derived.js';
import { describe } from '../util/errors.js';
import { type Client, type Envelope, isTrusted } from './client.js';
import { enqueue, storeBlob } from './enqueue.js';
import { tooLarge } from './envelope.js';
import { Refusal } from './refusal.js';
import { stamp } from './stamp.js';

const summarizerOf = derived((_runtime: Runtime) => new Summarizer());

async function* limited(data: Bytes, limit: number): Bytes {
  let size = 0;
  for await (const chunk of data) {
    size += chunk.length;
    if (size > limit) throw tooLarge(limit);
    yield chunk;
  }
}

async function store(runtime: Runtime, client: Client, envelope: Envelope, data: Bytes): Promise<Message> {
  const { limits, hostname } = runtime.config;
  const { head, body } = await splitIncoming(limited(data, limits.messageSize), limits.headerSize);
  const own = parseFields(head);
  // RFC 5321 §6.3
  if (own.filter(({ name }) => name === 'received').length >= limits.hops) {
    throw new Refusal(554, `5.4.6 Mail loop: the message has made ${limits.hops} hops`);
  }
  const fields = [...stamp(client, envelope, own, hostname, runtime.now()), ...own];
  const header = serializeFields(fields);

  const finder = new FlawFinder();
  let size = header.length;
  async function* whole(): Bytes {
    yield header;
    for await (const chunk of body) {
      finder.add(chunk);
      size += chunk.length;
      yield chunk;
    }
  }
  await storeBlob(runtime, mailKey(envelope.id), whole());

  const message: Message = {
    id: envelope.id,
    from: envelope.from,
    queuedAt: runtime.now(),
    size,
    ...summarizerOf(runtime).summarize(fields),
    connectionId: client.connectionId,
    listener: client.listener,
    client: client.address,
    user: client.user,
    submitted: isTrusted(client),
    flaws: finder.flaws,
  };
  await enqueue(runtime, { type: 'route', message, recipients: envelope.recipients });
  return message;
}

/** Resolves once the message and its job are durable. Throws only Refusal, and may leave `data` unread. */
export async function accept(runtime: Runtime, client: Client, envelope: Envelope, data: Bytes): Promise<Message> {
  const log = client.log.child('ingress', { job_id: envelope.id });
  try {
    const message = await store(runtime, client, envelope, data);
    const { from, size, listener, user } = message;
    log.info('message accepted', {
      from_email: from,
      recipients: envelope.recipients.length,
      size,
      listener,
      client: client.address,
      user,
    });
    runtime.metrics.add('Accepted', 1);
    return message;
  } catch (error) {
    if (error instanceof Refusal) throw error;
    if (error instanceof HeadTooLargeError) {
      throw new Refusal(552, `5.3.4 The header is larger than ${runtime.config.limits.headerSize} bytes`);
    }
    log.error('message not stored', { reason: describe(error) });
    runtime.metrics.add('StoreFailures', 1);
    throw new Refusal(451, '4.3.0 The message could not be stored; try again later');
  }
}
