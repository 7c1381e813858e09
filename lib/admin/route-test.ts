import * as z from 'zod';
import { listenerSchema } from '../config/listeners.js';
import { unknownListener } from '../config/references.js';
import { named } from '../config/schema.js';
import type { Marks } from '../intake/client.js';
import { applyPolicies } from '../intake/policies.js';
import { checkRecipient } from '../intake/recipients.js';
import { Refusal } from '../intake/refusal.js';
import { recipientKey } from '../mail/address.js';
import { parseFields, serializeFields, textField } from '../mail/fields.js';
import { splitIncoming } from '../mail/head.js';
import { withCrlf } from '../mail/lines.js';
import type { Message } from '../mail/message.js';
import { MessageReader } from '../mail/mime/reader.js';
import { findDetails } from '../routing/details.js';
import { planFor } from '../routing/plan-for.js';
import { consult } from '../routing/rules.js';
import type { Runtime } from '../runtime/runtime.js';
import { mapLimited } from '../util/async.js';
import { bytesOf } from '../util/bytes.js';
import { NotFoundError } from '../util/errors.js';
import { newId } from '../util/id.js';
import { encodedInTurns, slicesOf } from '../util/text-slices.js';
import { collectInTurns, parsedInTurns } from '../util/turns.js';

export const trialSchema = z.strictObject({
  from: z.string().max(254),
  to: z.array(z.string().min(1).max(254)).min(1).max(1000),
  subject: z.string().optional().describe('Used if there is no `message`.'),
  message: z.string().optional().describe('A whole message, as in an `.eml` file.'),
  user: z.string().optional(),
  listener: z.string().optional().describe('By default, the first.'),
  client: z.union([z.ipv4(), z.ipv6()]).default('127.0.0.1'),
});

export const verdictSchema = z.object({
  recipient: z.string(),
  copies: z.array(
    z.object({
      route: z.string(),
      action: z.string(),
      destination: z.string().optional(),
      reason: z.string().optional(),
      to: z.array(z.string()),
    }),
  ),
  passedOver: z.array(z.object({ route: z.string(), why: z.string() })),
});
export type RouteVerdicts = z.infer<typeof verdictSchema>[];

/** What the listener and the policies would say, before any route is asked. */
async function atTheDoor(runtime: Runtime, message: Message, address: string): Promise<Refusal | Marks> {
  const { config, log } = runtime;
  const { listener, user } = message;
  const settings = named(config.listeners, listener) ?? listenerSchema.parse({ port: 0 });
  const identity = user === undefined ? undefined : { user };
  const client = {
    connectionId: '',
    address: message.client,
    listener,
    settings,
    helo: '',
    protocol: '',
    identity,
    log,
  };
  const marks: Marks = {};
  const values = { client: message.client, user, sender: message.from, recipient: address };
  try {
    for (const subject of ['client', 'user', 'sender', 'recipient'] as const)
      if (values[subject] !== undefined) applyPolicies(config, client, subject, values[subject], marks);
    const { base } = await checkRecipient(runtime, client, { envelope: message }, address);
    if (base) applyPolicies(config, client, 'recipient', [address, base], marks);
    return marks;
  } catch (error) {
    if (error instanceof Refusal) return error;
    throw error;
  }
}

/** What routing would do, with nothing stored or sent. Policies apply and the route hook is asked; SMTP hooks are not. */
export async function testRoutes(
  runtime: Runtime,
  trial: z.output<typeof trialSchema>,
  file?: Buffer,
): Promise<RouteVerdicts> {
  const { config, now } = runtime;
  const { user, client, subject = '', listener = Object.keys(config.listeners)[0] ?? '' } = trial;
  const unknown = trial.listener !== undefined && unknownListener(config, listener);
  if (unknown) throw new NotFoundError(unknown);
  const given =
    trial.message === undefined || file
      ? bytesOf(file ?? serializeFields([textField('Subject', subject)]))
      : encodedInTurns(slicesOf(trial.message));
  const { head, body } = await splitIncoming(withCrlf(given), config.limits.headerSize);
  const raw = await collectInTurns(bytesOf(serializeFields(parseFields(head)), body));
  const charset = named(config.listeners, listener)?.charset;
  const reader = new MessageReader({ charsets: charset ? [charset] : [], maxText: 0 });
  for await (const _ of parsedInTurns(bytesOf(raw), (slice) => reader.add(slice)));
  reader.end();
  const from = trial.from === '<>' ? '' : trial.from;
  const message: Message = {
    id: newId(now()),
    from,
    user,
    client,
    listener,
    queuedAt: now(),
    size: raw.length,
    subject,
    connectionId: '',
    submitted: true,
    flaws: [],
    charsets: reader.charsets,
  };
  // Each recipient is planned alone, and the message is read once for them all.
  const details = await findDetails(runtime, message, { recipients: trial.to, open: () => bytesOf(raw) });
  return mapLimited(trial.to, 25, async (address) => {
    const door = await atTheDoor(runtime, message, address);
    if (door instanceof Refusal) {
      const route = door.cause ?? `the listener ${listener}`;
      const copies = [{ route, action: 'refuse', reason: `${door.code} ${door.message}`, to: [address] }];
      return { recipient: address, copies, passedOver: [] };
    }
    const options = { known: details, open: () => bytesOf(raw) };
    const {
      planned,
      facts,
      decided,
      asked: [first = address],
    } = await planFor(runtime, message, [{ address, hold: door.hold }], options);
    const isDecided = decided.has(recipientKey(first));
    const asked = isDecided ? [] : [...consult(config, facts, first)];
    const unasked = config.routes.map(({ name }, index) => name ?? `route ${index + 1}`).slice(asked.length);
    return {
      recipient: address,
      copies: planned
        .filter(({ destination, action }) => destination ?? action)
        .map(({ route, action = 'deliver', destination, reason, recipients }) => ({
          route,
          action,
          destination,
          reason,
          to: recipients.map((each) => each.address),
        })),
      passedOver: [
        ...asked
          .filter(({ answer }) => answer !== true)
          .map(({ route, answer }) => ({ route: route.name, why: `${answer} does not match` })),
        ...unasked.map((route) => ({
          route,
          why: isDecided ? (door.hold ?? 'the route hook decided') : 'an earlier route took it',
        })),
      ],
    };
  });
}
