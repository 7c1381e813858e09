import type { Content } from '../mail/content.js';
import type { Field } from '../mail/fields.js';
import type { Message } from '../mail/message.js';
import type { Log } from '../telemetry/log.js';
import type { Bytes } from '../util/bytes.js';

/** What the next hop demands of a message. */
export interface Demands {
  /** Lines of at most 998 bytes. */
  shortLines?: boolean;
  sevenBit?: boolean;
  repair?: (fields: Field[]) => Field[];
}

/** One attempt's mail. */
export interface Outgoing {
  message: Message;
  /** With the message's id, it names this copy, and is the same on every attempt. */
  part: string;
  from: string;
  recipients: string[];
  content: Content;
  /** The message as it goes on the wire. */
  render(demands?: Demands): Promise<Bytes>;
  log: Log;
  /** Aborts when the attempt is out of time. */
  signal: AbortSignal;
}

export interface Result {
  status: 'delivered' | 'deferred' | 'bounced' | 'dropped';
  /** The enhanced status code (RFC 3463). */
  dsn: string;
  response: string;
  remoteId?: string | undefined;
  /** The host that took it. */
  host?: string | undefined;
  /** The far side may have taken it all the same. */
  uncertain?: boolean;
  /** The trouble is with the destination or our access to it, and not with this mail. */
  fault?: boolean;
  /** In milliseconds. */
  retryAfter?: number | undefined;
}

export interface Outcome extends Result {
  recipient: string;
}

export interface Transport {
  /** Gives an outcome for each recipient. It throws only if nothing can have been sent. */
  send(mail: Outgoing): Promise<Outcome[]>;
  /** Lets go of idle connections. */
  close?(): void | Promise<void>;
}

export const forAll = (recipients: string[], result: Result): Outcome[] =>
  recipients.map((recipient) => ({ recipient, ...result }));
