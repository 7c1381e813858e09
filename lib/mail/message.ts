import * as z from 'zod';

/** What the ingress learned of a message. It travels in the route job, and stays in the ledger. */
export const messageSchema = z.object({
  id: z.string().regex(/^[0-9a-v]+$/),
  from: z.string(),
  queuedAt: z.number(),
  size: z.number(),
  subject: z.string(),
  messageId: z.string().optional(),
  connectionId: z.string(),
  listener: z.string(),
  client: z.string(),
  user: z.string().optional(),
  /** What earlier releases called that user. Routes that use these names still apply. */
  formerUserNames: z.array(z.string()).optional(),
  /** From one of our own clients, rather than from the internet to one of our domains. */
  submitted: z.boolean(),
  /** What in the body a next hop may not take. */
  flaws: z.array(z.enum(['bareNewline', 'longLine', 'eightBit'])),
  /** One more flaw. It stands apart, because a reader of version 1 refuses a list with an unknown one. */
  hasNul: z.boolean().optional(),
  /** What text with no label may be in, going by the body and the listener. */
  charsets: z.array(z.string()).optional(),
  /** For a message of our own making. */
  kind: z.enum(['report', 'event', 'notice']).optional(),
  /** What hooks attached. */
  attributes: z.record(z.string(), z.string()).optional(),
  /** The destination that it goes to with its client's own credentials. */
  passThrough: z.string().optional(),
  /** What SPF, DKIM and DMARC said, and the same as the value of Authentication-Results. */
  authentication: z.object({ spf: z.string(), dkim: z.string(), dmarc: z.string(), header: z.string() }).optional(),
  /** The ingress found no virus. */
  scanned: z.boolean().optional(),
  /** What rspamd said, if the ingress asked it. */
  spam: z.object({ verdict: z.enum(['clean', 'junk', 'reject']), score: z.number() }).optional(),
  /** RFC 3461 §4.3 and §4.4, as the client wrote them. */
  ret: z.string().optional(),
  envid: z.string().optional(),
});

export type Message = z.infer<typeof messageSchema>;

export const isSpam = (spam: Message['spam']): boolean => spam !== undefined && spam.verdict !== 'clean';

const fileSchema = z.object({ name: z.string(), type: z.string(), size: z.number() });
export const attachmentSchema = fileSchema.extend({
  encloses: z.array(fileSchema).optional().describe('For an attached message: the attachments inside it.'),
});
export type Attachment = z.infer<typeof attachmentSchema>;

/** The attachments, and those inside attached messages. */
export const withEnclosed = (attachments: Attachment[]): Attachment[] =>
  attachments.flatMap((each) => [each, ...(each.encloses ?? [])]);
