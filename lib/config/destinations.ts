import * as z from 'zod';
import { address, choice, duration, flag, host, integer, secret, text, url } from './values.js';

/** An attempt has to fit into one Lambda invocation. */
const MAX_TIMEOUT = 14 * 60_000;

const common = {
  connections: integer(1, 1000).default(10).describe('How many messages it is sent at once.'),
  timeout: duration
    .refine((ms) => ms <= MAX_TIMEOUT, 'expected at most 14m')
    .prefault('3m')
    .describe('The longest that one attempt may take.'),
};

const smtp = z.strictObject({
  type: z.literal('smtp'),
  host: host.describe("The server's name or address."),
  port: integer(1, 65535).optional().describe('465 with `tls: implicit`, otherwise 587.'),
  tls: choice('none', 'auto', 'implicit', 'starttls', 'opportunistic').default('auto').describe('How to encrypt.'),
  verify: flag.default(true).describe("Whether to check the server's certificate."),
  servername: host.optional().describe('The name that the certificate must have, if not `host`.'),
  ca: secret.optional().describe("The authorities to trust instead of the system's, as PEM."),
  certificate: z
    .strictObject({ cert: secret.describe('PEM.'), key: secret.describe('PEM.') })
    .optional()
    .describe('A client certificate.'),
  ciphers: text.optional().describe('An OpenSSL cipher list.'),
  auth: z
    .strictObject({
      user: text.describe('The name to log in with.'),
      password: secret.describe('Its password.'),
      method: choice('plain', 'login').optional().describe('By default, the first of these that the server offers.'),
    })
    .optional()
    .describe('Credentials for the server.'),
  ...common,
});

const ses = z.strictObject({
  type: z.literal('ses'),
  fallbackFrom: address.optional().describe('A verified address, for mail with a null sender or no From.'),
  region: text.optional().describe("By default, the environment's."),
  endpoint: url.optional().describe('A VPC endpoint or an emulator.'),
  roleArn: text.startsWith('arn:').optional().describe('A role to assume for sending.'),
  identityArn: text.startsWith('arn:').optional().describe('An identity that another account lets you send as.'),
  configurationSet: text.optional().describe("By default, the stack's own."),
  ...common,
});

const archive = z.strictObject({
  type: z.literal('archive'),
  groupBy: choice('none', 'date', 'hour').default('date').describe('The folders, by UTC time of acceptance.'),
  ...common,
});

const TLS_KEYS = ['ca', 'certificate', 'ciphers', 'servername'] as const;

export const destinationSchema = z
  .discriminatedUnion('type', [smtp, ses, archive])
  .superRefine((destination, context) => {
    if (destination.type !== 'smtp' || destination.tls !== 'none') return;
    for (const key of TLS_KEYS.filter((candidate) => destination[candidate])) {
      context.addIssue({ code: 'custom', path: [key], message: 'is unused with tls: none' });
    }
  });

export type DestinationConfig = z.output<typeof destinationSchema>;
export type DestinationOf<Type> = Extract<DestinationConfig, { type: Type }>;

export const smtpPort = ({ port, tls }: DestinationOf<'smtp'>): number => port ?? (tls === 'implicit' ? 465 : 587);
