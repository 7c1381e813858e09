import type { ListenerConfig } from '../config/listeners.js';
import type { Log } from '../telemetry/log.js';

/** Whoever is handing mail in, as far as we know them. */
export interface Client {
  connectionId: string;
  address: string;
  listener: string;
  settings: ListenerConfig;
  helo: string;
  /** For `Received`, such as ESMTPSA (RFC 3848). */
  protocol: string;
  user?: string | undefined;
  log: Log;
}

/** One of our own, who may write to anyone and whose slips are forgiven; as opposed to a stranger on an MX. */
export const isTrusted = ({ user, settings }: Client): boolean => user !== undefined || !settings.domains;

export interface Envelope {
  id: string;
  from: string;
  recipients: string[];
}
