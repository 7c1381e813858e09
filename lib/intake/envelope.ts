// Decides on MAIL FROM and RCPT TO.

import { isForwardingAddress, originalSender } from '../content/srs.js';
import type { Accepted } from '../ledger/jobs.js';
import { newMessageId } from '../ledger/locations.js';
import { recipientKey, splitAddress } from '../mail/address.js';
import type { Path } from '../mail/path.js';
import { foresee, NOBODY } from '../routing/rules.js';
import type { Runtime } from '../runtime/runtime.js';
import { askHook, envelopeContext } from './ask-hook.js';
import { backlogOf } from './backlog.js';
import { callOut } from './callout.js';
import { type Client, type Envelope, isForgiven, type Marks } from './client.js';
import { chargeRate, checkSender, renewLogin } from './grants.js';
import { mailParameters, rcptParameters } from './parameters.js';
import { applyPolicies } from './policies.js';
import { checkRecipient, isListenersDomain } from './recipients.js';
import { Refusal } from './refusal.js';

/** The envelope has to fit into one job, and into one ledger item. */
const MAX_ENVELOPE_BYTES = 200_000;

export const tooLarge = (limit: number): Refusal => new Refusal(552, `5.3.4 The message is larger than ${limit} bytes`);

function qualified({ config }: Runtime, client: Client, { address, strict }: Path): string | undefined {
  if (client.settings.strict && !strict) return undefined;
  if (address === '' || splitAddress(address).domain) return address;
  if (isForgiven(client)) return `${address}@${config.defaultDomain ?? config.hostname}`;
  // RFC 5321 §4.5.1: every server takes mail for a bare "postmaster".
  return /^postmaster$/i.test(address) ? `${address}@${client.settings.domains?.[0] ?? config.hostname}` : undefined;
}

/** Only a bounce may go back, or whoever learned one such address could relay through it. */
async function unwrapped(runtime: Runtime, { from }: Envelope, address: string): Promise<string> {
  const original = from === '' && (await originalSender(runtime, address));
  if (!original) throw new Refusal(550, '5.1.1 That forwarding address is not valid, or takes only bounces');
  return original;
}

const takesNobody = ({ config }: Runtime, client: Client, envelope: Envelope): boolean =>
  isForgiven(client) && foresee(config, envelope.facts, NOBODY) !== undefined;

export async function startEnvelope(runtime: Runtime, client: Client, path: Path): Promise<Envelope> {
  const { config, hooks } = runtime;
  await renewLogin(runtime, client);
  const parameters = mailParameters(path);
  if (Number(path.parameters.get('SIZE')) > config.limits.messageSize) throw tooLarge(config.limits.messageSize);
  const from = qualified(runtime, client, path);
  if (from === undefined) throw new Refusal(501, '5.1.7 Expected FROM:<name@domain>');

  const id = newMessageId(runtime.now(), runtime.platform);
  const { hold, attributes } = client;
  const log = client.log.child('ingress', { job_id: id });
  const { user, formerNames: formerUserNames } = client.identity ?? {};
  const facts = { envelope: { from, user, formerUserNames, listener: client.listener, client: client.address } };
  const envelope: Envelope = { id, from, ...parameters, recipients: new Map(), bytes: 0, hold, attributes, facts, log };
  checkSender(client, from);
  applyPolicies(config, client, 'sender', from, envelope);
  await backlogOf(runtime).check();
  await askHook(runtime, hooks.mail, () => envelopeContext(client, envelope), envelope);
  await chargeRate(runtime, client, from);
  return envelope;
}

export async function addRecipient(runtime: Runtime, client: Client, envelope: Envelope, path: Path): Promise<void> {
  const { config, hooks } = runtime;
  const parameters = rcptParameters(path);
  const returned = isForwardingAddress(config, path.address) || undefined;
  const address = returned ? await unwrapped(runtime, envelope, path.address) : qualified(runtime, client, path);
  if (address === NOBODY && takesNobody(runtime, client, envelope)) return;

  if (!address) throw new Refusal(501, '5.1.3 Expected TO:<name@domain>');
  const known = returned ? {} : await checkRecipient(runtime, client, envelope.facts, address);

  const mailbox = recipientKey(address);
  if (envelope.recipients.has(mailbox)) return;
  if (envelope.recipients.size >= config.limits.recipients || envelope.bytes > MAX_ENVELOPE_BYTES) {
    throw new Refusal(452, `4.5.3 Too many recipients; the limit is ${envelope.recipients.size}`);
  }

  const marks: Marks = { attributes: envelope.attributes };
  applyPolicies(config, client, 'recipient', [address, known.base ?? address], marks);
  await askHook(runtime, hooks.rcpt, () => ({ ...envelopeContext(client, envelope), recipient: address }), marks);
  if (known.refusal) throw known.refusal;
  const { askDestination } = client.settings;
  if (askDestination && !returned && !known.isAlias && isListenersDomain(client.settings, address))
    await callOut(runtime, askDestination, address, envelope.log);
  const recipient: Accepted = { address, account: known.account, returned, ...parameters, hold: marks.hold };
  envelope.attributes = marks.attributes;
  envelope.bytes += Buffer.byteLength(JSON.stringify(recipient));
  envelope.recipients.set(mailbox, recipient);
}

/** Before the data. A client that named nobody may have a route with `defaultTo`; one whose recipients were refused has not. */
export function closeEnvelope(runtime: Runtime, client: Client, envelope: Envelope): void {
  if (!envelope.named && takesNobody(runtime, client, envelope)) envelope.recipients.set(NOBODY, { address: NOBODY });
  if (envelope.recipients.size === 0) throw new Refusal(554, '5.5.1 No valid recipients');
}
