import type { ListenerConfig } from '../config/listeners.js';
import { canonicalDomain, splitAddress, unquote, withAsciiDomain } from '../mail/address.js';
import type { Path } from '../mail/path.js';
import { findRoute } from '../routing/plan.js';
import type { Runtime } from '../runtime/runtime.js';
import { derived } from '../util/derived.js';
import { newId } from '../util/id.js';
import { type Client, type Envelope, isTrusted } from './client.js';
import { Refusal } from './refusal.js';

const domainsOf = derived(({ domains = [] }: ListenerConfig) => new Set(domains.map(canonicalDomain)));

export const tooLarge = (limit: number): Refusal => new Refusal(552, `5.3.4 The message is larger than ${limit} bytes`);

function qualified({ config }: Runtime, client: Client, address: string): string | undefined {
  if (address === '' || splitAddress(address).domain) return address;
  if (isTrusted(client)) return `${address}@${config.hostname}`;
  // RFC 5321 §4.5.1: every server takes mail for a bare "postmaster".
  return /^postmaster$/i.test(address) ? `${address}@${client.settings.domains?.[0]}` : undefined;
}

/** A next hop could read `%`, `!` or `@` in a local part as an order to relay. */
function isOurs({ settings }: Client, address: string): boolean {
  const { local, domain } = splitAddress(address);
  return domainsOf(settings).has(canonicalDomain(domain)) && !/[%!@]/.test(unquote(local));
}

export async function startEnvelope(runtime: Runtime, client: Client, path: Path): Promise<Envelope> {
  const { messageSize } = runtime.config.limits;
  if (Number(path.parameters.get('SIZE')) > messageSize) throw tooLarge(messageSize);
  const from = qualified(runtime, client, path.address);
  if (from === undefined) throw new Refusal(501, '5.1.7 The sender address needs a domain');
  return { id: newId(runtime.now()), from, recipients: [] };
}

export async function addRecipient(runtime: Runtime, client: Client, envelope: Envelope, path: Path): Promise<void> {
  const { config } = runtime;
  const to = qualified(runtime, client, path.address);
  if (!to) throw new Refusal(501, '5.1.3 The recipient address needs a domain');
  if (!isTrusted(client) && !isOurs(client, to)) throw new Refusal(550, '5.7.1 Relay access denied');
  if (!findRoute(config, envelope.from, to)) throw new Refusal(550, '5.1.1 No route takes mail for this recipient');

  // RFC 5321 §2.4: only the domain's case does not count.
  const { local, domain } = splitAddress(withAsciiDomain(to));
  const isSame = (other: string): boolean =>
    other.startsWith(`${local}@`) && canonicalDomain(splitAddress(other).domain) === domain.toLowerCase();
  if (envelope.recipients.some(isSame)) return;
  if (envelope.recipients.length >= config.limits.recipients) {
    throw new Refusal(452, `4.5.3 Too many recipients; the limit is ${config.limits.recipients}`);
  }
  envelope.recipients.push(to);
}
