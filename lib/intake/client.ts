// What is known of a client and of the message that it has in hand.

import type { ListenerConfig } from '../config/listeners.js';
import type { Grant } from '../config/users.js';
import type { Credentials } from '../ledger/credentials.js';
import type { Accepted } from '../ledger/jobs.js';
import type { Message } from '../mail/message.js';
import type { Account } from '../mailbox/accounts.js';
import type { Facts } from '../routing/match.js';
import type { Log } from '../telemetry/log.js';

/** What policies and hooks leave on a connection or on one message. */
export interface Marks {
  /** Why a person must release the mail. */
  hold?: string | undefined;
  attributes?: Record<string, string> | undefined;
}

/** Who a client has proved to be. */
export interface Identity {
  user: string;
  /** What earlier releases called the same login. */
  formerNames?: string[];
  /** For a key with a name of its own: the people whom it belongs to. */
  holders?: string[];
  grant?: Grant;
  /** The account that its sending counts against. */
  account?: Account | undefined;
  /** With pass-through: what to log in upstream with. */
  credentials?: Credentials;
  /** Who the same proof shows it to be now, if anyone. With `cached`, that may be five seconds out of date. */
  renew?: (cached?: boolean) => Promise<Identity | undefined>;
}

/** For the log. */
export const ownerOf = (identity: Pick<Identity, 'holders'> | undefined): string | undefined =>
  identity?.holders?.join(', ') || undefined;

/** Whoever is handing mail in, as far as we know them. */
export interface Client extends Marks {
  connectionId: string;
  address: string;
  listener: string;
  settings: ListenerConfig;
  helo: string;
  tls?: string | undefined;
  /** For `Received`, such as ESMTPSA (RFC 3848). */
  protocol: string;
  identity?: Identity | undefined;
  log: Log;
}

/** One of our own, who may write to anyone; as opposed to an unauthenticated client on an MX. */
export const isTrusted = ({ identity, settings }: Client): boolean => identity !== undefined || !settings.domains;

/** Whether a missing greeting or domain is made good. */
export const isForgiven = (client: Client): boolean => isTrusted(client) && !client.settings.strict;

export interface Envelope extends Marks, Pick<Message, 'id' | 'from' | 'ret' | 'envid'> {
  /** By a spelling that is the same for the same mailbox. */
  recipients: Map<string, Accepted>;
  /** What the recipients take up in the job. */
  bytes: number;
  /** The client has given a recipient, whether or not we took it. */
  named?: boolean;
  facts: Facts;
  log: Log;
}

export const addressesOf = ({ recipients }: Envelope): string[] =>
  [...recipients.values()].map(({ address }) => address);
