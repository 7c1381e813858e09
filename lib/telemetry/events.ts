/** A stable schema: people write queries against it. Add keys, and never change one. */
export type DeliveryEvent = {
  job_id: string;
  from_email: string;
  recipient: string;
  /** Whom the client named, where a route rewrote that. */
  original_recipient?: string | undefined;
  subject?: string | undefined;
  status: 'delivered' | 'deferred' | 'bounced' | 'dropped';
  smtp_response: string;
  dest_ip?: string | undefined;
  /** For direct delivery: how the connection was protected. */
  tls?: 'none' | 'opportunistic' | 'mta-sts' | 'dane' | undefined;
  queued_at: string;
  logged_at: string;
  delay_ms: number;
  attempt: number;
  route: string;
  destination: string;
  /** The pool that chose `destination`. */
  pool?: string | undefined;
  dsn: string;
  connection_id: string;
  message_id?: string | undefined;
  remote_id?: string | undefined;
  possible_duplicate?: true | undefined;
};

type Tally<Name extends string> = Record<`${Name}_${'accepted' | 'deferred' | 'refused'}`, number>;

export type ConnectionSummary = Tally<'recipients' | 'messages'> & {
  client: string;
  listener: string;
  helo: string;
  tls?: string | undefined;
  user?: string | undefined;
  transactions: number;
  esmtp: boolean;
  pipelining: boolean;
  /** It spoke before the banner. */
  early_talker: boolean;
  bytes: number;
  errors: number;
  last_reply: string;
  duration_ms: number;
};

/** What a gateway tells its host application. Each is also a log line. */
export interface EventFields {
  listening: { listener: string; host: string; port: number };
  connectionOpened: { client: string; listener: string };
  connectionClosed: ConnectionSummary;
  /** Credentials are masked. */
  command: { command: string };
  messageReceived: {
    job_id: string;
    from_email: string;
    recipients: number;
    size: number;
    listener: string;
    client: string;
    user?: string | undefined;
    /** For a key with a name of its own: whom it belongs to. */
    owner?: string | undefined;
  };
  refused: {
    stage: string;
    smtp_response: string;
    reason?: string | undefined;
    client: string;
    listener: string;
    from_email?: string | undefined;
    argument?: string | undefined;
  };
  routed: {
    job_id: string;
    route: string;
    destination?: string | undefined;
    action?: string | undefined;
    recipients: string[];
  };
  notRouted: { job_id: string; from_email: string; recipients: string[] };
  delivery: DeliveryEvent;
  upstreamConnected: { destination: string; host: string; dest_ip: string };
  upstreamFailed: { destination: string; reason: string };
  /** `folder` is absent for INBOX. */
  stored: { mailbox: string; uid: number; folder?: string | undefined };
  /** Mail in a box has had its marks changed, or has been moved or deleted. */
  marked: { mailbox: string; uids: number[] };
  purge: { messages: number };
}

/** The ids that apply come with every event. */
export interface Ids {
  connection_id?: string | undefined;
  job_id?: string | undefined;
  /** Counts a connection's MAIL commands, from 1. */
  transaction_id?: number | undefined;
  /** On the lines that a hook writes: its name. */
  hook?: string | undefined;
}

export const EVENT_LINES = {
  listening: ['info', 'listening'],
  connectionOpened: ['debug', 'connection opened'],
  connectionClosed: ['info', 'connection closed'],
  command: ['protocol', 'client says'],
  messageReceived: ['info', 'message accepted'],
  refused: ['info', 'refused'],
  routed: ['debug', 'routed'],
  notRouted: ['warn', 'not routed'],
  delivery: ['info', 'email delivery'],
  upstreamConnected: ['debug', 'upstream connected'],
  upstreamFailed: ['warn', 'upstream failed'],
  stored: ['debug', 'stored in mailbox'],
  marked: ['trace', 'mailbox changed'],
  purge: ['info', 'purged'],
} as const satisfies Record<keyof EventFields, readonly [string, string]>;
