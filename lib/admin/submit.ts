// Takes in a message from the API or the CLI.

import type { Rights } from '../access/rights.js';
import { listenerSchema } from '../config/listeners.js';
import { accept } from '../intake/accept.js';
import { askHook, sessionContext } from '../intake/ask-hook.js';
import type { Client, Identity } from '../intake/client.js';
import { addRecipient, closeEnvelope, startEnvelope } from '../intake/envelope.js';
import { chargeRate } from '../intake/grants.js';
import { identityOf } from '../intake/login/key-identity.js';
import { identify } from '../intake/login/login.js';
import { applyPolicies } from '../intake/policies.js';
import { Refusal } from '../intake/refusal.js';
import type { Path } from '../mail/path.js';
import { parsePath } from '../mail/path.js';
import type { Runtime } from '../runtime/runtime.js';
import type { Bytes } from '../util/bytes.js';
import { randomToken } from '../util/id.js';
import { checkDraftSize, compose, type Draft, envelopeOf } from './compose.js';

export interface Submitter {
  /** What routes see as the listener. */
  through: 'cli' | 'api' | 'pickup';
  address: string;
  identity?: Identity | undefined;
}

export const submitterFor = (caller: Rights, address: string): Submitter => ({
  through: 'api',
  address,
  identity: identityOf(caller),
});

type Addresses = Pick<Draft, 'from' | 'to'>;

const TRUSTED = listenerSchema.parse({ port: 0 });

function pathOf(address: string): Path {
  const path = parsePath(address.includes('<') ? address : `<${address}>`);
  if (!path) throw new Refusal(501, `5.1.3 ${JSON.stringify(address)} is no address`);
  return path;
}

export async function submit(runtime: Runtime, submitter: Submitter, draft: Draft): Promise<string> {
  checkDraftSize(runtime.config.limits, draft);
  return submitBytes(runtime, submitter, envelopeOf(draft), compose(draft));
}

/** Takes a message by the steps of an SMTP conversation, and so under its limits, policies and hooks. Throws a Refusal. */
export async function submitBytes(
  runtime: Runtime,
  submitter: Submitter,
  { from, to }: Addresses,
  bytes: Bytes,
): Promise<string> {
  try {
    return await converse(runtime, submitter, { from, to }, bytes);
  } catch (error) {
    const { through: listener, address: client, identity } = submitter;
    if (error instanceof Refusal) {
      const reply = `${error.code} ${error.message}`;
      await runtime.refusals.note({ listener, client, user: identity?.user, from, to, reply, rule: error.cause });
    }
    throw error;
  }
}

function clientFor({ log }: Runtime, { through, address }: Submitter): Client {
  const connectionId = randomToken() + randomToken();
  return {
    connectionId,
    address,
    listener: through,
    settings: TRUSTED,
    helo: through,
    protocol: through === 'api' ? 'HTTP' : 'local',
    log: log.child('ingress', { connection_id: connectionId }),
  };
}

/** Holds a resend to the user policies and the rates that a new message would meet. Throws a Refusal. */
export async function admitResend(runtime: Runtime, submitter: Submitter, from: string): Promise<void> {
  const client = clientFor(runtime, submitter);
  if (submitter.identity) identify(runtime, client, submitter.identity);
  if (client.hold)
    throw new Refusal(550, '5.7.1 A policy holds the mail of this login, so it cannot resend', client.hold);
  await chargeRate(runtime, client, from);
}

async function converse(runtime: Runtime, submitter: Submitter, draft: Addresses, bytes: Bytes): Promise<string> {
  const { config, hooks } = runtime;
  const { address, identity } = submitter;
  const client = clientFor(runtime, submitter);
  applyPolicies(config, client, 'client', address, client);
  await askHook(runtime, hooks.connect, () => sessionContext(client), client);
  if (identity) identify(runtime, client, identity);
  const envelope = await startEnvelope(runtime, client, pathOf(draft.from));
  for (const recipient of draft.to) {
    await addRecipient(runtime, client, envelope, pathOf(recipient)).catch((error: unknown) => {
      throw error instanceof Refusal ? new Refusal(error.code, `${error.message} (${recipient})`, error.cause) : error;
    });
  }
  envelope.named = draft.to.length > 0;
  closeEnvelope(runtime, client, envelope);
  return (await accept(runtime, client, envelope, bytes)).id;
}
