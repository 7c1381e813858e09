import { openRelayRisk } from '../../config/listeners.js';
import { named } from '../../config/schema.js';
import type { Credentials } from '../../ledger/credentials.js';
import type { Runtime } from '../../runtime/runtime.js';
import { describe } from '../../util/errors.js';
import type { Client } from '../client.js';
import { Refusal } from '../refusal.js';

const CHECK_MS = 20_000;

/** Logs in upstream as the client. `unchecked` means that the upstream has no AUTH, and the client needs none. */
export async function checkUpstream(
  runtime: Runtime,
  client: Client,
  name: string,
  credentials: Credentials,
): Promise<'right' | 'wrong' | 'unchecked'> {
  const settings = named(runtime.config.destinations, name);
  const unavailable = (cause: string): Refusal =>
    new Refusal(454, '4.7.0 The login cannot be checked; try again later', cause);
  if (settings?.type !== 'smtp') throw unavailable(`there is no smtp destination "${name}"`);
  const { SmtpConnection } = await import('../../transports/smtp/connection.js');
  const { replyOf } = await import('../../transports/smtp/replies.js');
  let loggedIn: boolean;
  try {
    const link = await SmtpConnection.open(
      settings,
      runtime,
      { signal: AbortSignal.timeout(CHECK_MS), log: client.log },
      credentials,
    );
    loggedIn = link.loggedIn;
    await link.quit();
  } catch (error) {
    if (/^53[45]/.test(replyOf(error) ?? '')) return 'wrong';
    throw unavailable(describe(error));
  }
  if (loggedIn) return 'right';
  // Taking any password would open the relay, unless the client's address is enough.
  const byAddress = { ...client.settings, auth: 'none' as const, domains: undefined };
  if (openRelayRisk(byAddress, runtime.platform)) throw unavailable(`"${name}" offers no AUTH`);
  return 'unchecked';
}
