import * as z from 'zod';
import { duration, integer, size } from './values.js';

export const limitsSchema = z.strictObject({
  messageSize: size.prefault('50MB').describe('The largest message, as sent (552).'),
  attachmentSize: size.prefault('25MB').describe('The largest attachment, decoded (552).'),
  headerSize: size.prefault('256KB').describe('The largest header section (552). It may have up to 5,000 fields.'),
  mimeParts: integer(1, 100_000).default(1000).describe('MIME parts in a message (554).'),
  mimeDepth: integer(1, 500).default(50).describe('How deeply MIME parts may be nested (554).'),
  // The whole envelope has to fit into one SQS message.
  recipients: integer(1, 2000).default(1000).describe('Recipients of one message (452).'),
  hops: integer(1, 1000).default(50).describe('`Received` fields; more mean a loop (554).'),
  connections: integer(1, 1_000_000).default(5000).describe('Open connections to one process (421).'),
  connectionsPerAddress: integer(1, 1_000_000)
    .optional()
    .describe('From one address (421). By default 50, and no limit for loopback and the ranges in `allow`.'),
  idleTime: duration.prefault('5m').describe('How long a client may be silent (421).'),
  sessionTime: duration.prefault('1h').describe('How long a connection may last (421).'),
  queued: integer(1, 1_000_000_000).optional().describe('Clients get 421 while more messages than this wait.'),
  loginFailures: integer(1, 1_000_000)
    .default(10)
    .describe('Failures after which an address is locked out as that user (454); ten times as many, as any user.'),
  lockoutTime: duration.prefault('15m').describe('How long after the last failure a lockout lasts.'),
  hookTime: duration.prefault('5s').describe('How long a hook may take (451).'),
  storeTime: duration.prefault('20s').describe('How long the stores may keep a client waiting (451).'),
});
