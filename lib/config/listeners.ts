import * as z from 'zod';
import { knownCharset } from '../mail/charset.js';
import { certificateSchema } from './certificates.js';
import { coversInternet, isLoopback } from './networks.js';
import { policiesSchema } from './policies.js';
import { choice, domain, flag, host, integer, list, network, secret, text } from './values.js';

const clientCertificate = z.strictObject({
  ca: secret.describe('The authorities that issue them, as PEM.'),
  required: flag.default(false).describe('Whether mail is refused without one.'),
});

const passThrough = z.strictObject({
  destination: text.describe('An `smtp` destination.'),
  key: secret.describe('A random text of 32 characters or more, with which waiting credentials are encrypted.'),
});

const greeting = text.refine(
  (template) => !/\$\((?!(hostname|client|helo|listener)\))/.test(template),
  'the tokens here are $(hostname), $(client), $(helo) and $(listener)',
);

const settings = z.strictObject({
  protocol: choice('smtp', 'imap', 'pop3')
    .default('smtp')
    .describe('IMAP and POP3 serve mailboxes, to clients with a key.'),
  host: host.default('127.0.0.1').describe('The address to listen on; `::` is IPv6 and IPv4. Ignored on Fargate.'),
  port: integer(0, 65535).describe('The port; 0 takes any free one.'),
  tls: choice('none', 'starttls', 'implicit').default('none').describe('How the connection is encrypted.'),
  requireTls: flag.default(false).describe('With `starttls`: refuses mail in the clear.'),
  legacyTls: flag.default(false).describe('Also takes TLS 1.0 and 1.1, and weak ciphers.'),
  certificate: certificateSchema.optional().describe('Needed unless `tls` is `none`.'),
  certificates: list(certificateSchema).optional().meta({
    expects: 'a list, each as `certificate`',
    description: 'More of them, for clients that ask for one of their names (SNI).',
  }),
  proxies: list(network)
    .optional()
    .describe('Connections from these ranges must begin with a PROXY header, which names the client.'),
  clientCertificate: clientCertificate.optional().describe('A client that shows one is logged in as its common name.'),
  auth: choice('none', 'optional', 'required').default('none').describe('Whether clients log in.'),
  insecureAuth: flag.default(false).describe('Offers AUTH without TLS.'),
  anyLogin: flag.default(false).describe('Answers 235 to any credentials, which then grant nothing.'),
  passThrough: passThrough.optional().describe('Checks unknown users against a destination, and delivers as them.'),
  allow: list(network).optional().describe('Only these ranges may connect.'),
  deny: list(network).optional().describe('These ranges may not connect, even if `allow` covers them.'),
  domains: list(domain).optional().describe('The only domains that an unauthenticated client may write to.'),
  recipients: list(text).optional().describe('With `domains`: the addresses that exist; `*` is a wildcard.'),
  existingMailboxes: flag
    .default(false)
    .describe(
      'With `domains`: an address there exists only if it has a mailbox or an alias, or is in `recipients`. This holds for every sender.',
    ),
  askDestination: text
    .optional()
    .describe('With `domains`: an `smtp` destination that is asked whether each of their addresses exists.'),
  verify: choice('mark', 'enforce')
    .optional()
    .describe('With `domains`: checks mail from unauthenticated clients by SPF, DKIM and DMARC.'),
  strict: flag.default(false).describe('Refuses the slips that devices make in HELO, MAIL and RCPT.'),
  charset: text
    .refine(knownCharset, 'expected a character set, such as windows-1251 or shift_jis')
    .optional()
    .describe('What its devices write in, where a text has no label or an impossible one and is not UTF-8.'),
  banner: greeting.default('$(hostname) ESMTP Postern').describe('The text after 220.'),
  greeting: greeting.default('$(hostname)').describe('The first line of the answer to HELO and EHLO.'),
  policies: policiesSchema.optional().meta({ expects: 'as `policies`', description: 'Added to the top-level ones.' }),
});

export type ListenerConfig = z.output<typeof settings>;

function conflicts(listener: ListenerConfig): Partial<Record<keyof ListenerConfig, string | false | undefined>> {
  const { tls, auth } = listener;
  const needsTls = tls === 'none' && 'is unused: set tls to starttls or implicit';
  const needsAuth = auth === 'none' && 'is unused: set auth to optional or required';
  return {
    tls:
      tls !== 'none' &&
      !listener.certificate &&
      `${tls} needs a certificate: add certificate: { cert: { file: … }, key: { file: … } }`,
    certificate: listener.certificate && needsTls,
    certificates: listener.certificates && needsTls,
    proxies:
      listener.proxies &&
      coversInternet(listener.proxies) &&
      'covers the internet, so any client could claim any address',
    askDestination: listener.askDestination && !listener.domains && 'needs domains',
    clientCertificate: listener.clientCertificate && needsTls,
    requireTls: listener.requireTls && (needsTls || (listener.insecureAuth && 'contradicts insecureAuth')),
    legacyTls: listener.legacyTls && needsTls,
    auth:
      tls === 'none' &&
      auth !== 'none' &&
      !listener.insecureAuth &&
      'passwords would travel in the clear: set tls to starttls or implicit, or opt in with insecureAuth: true',
    insecureAuth: listener.insecureAuth && needsAuth,
    anyLogin: listener.anyLogin && auth !== 'optional' && 'needs auth: optional, since such a login proves nothing',
    passThrough: listener.passThrough && needsAuth,
    existingMailboxes: listener.existingMailboxes && !listener.domains && 'needs domains',
    verify:
      listener.verify && !listener.domains && 'needs domains, since only mail from unauthenticated clients is checked',
    recipients: listener.recipients && !listener.domains && 'needs domains; on other listeners, use policies.recipient',
  };
}

const ONLY_FOR_SMTP = [
  'clientCertificate',
  'anyLogin',
  'passThrough',
  'domains',
  'recipients',
  'existingMailboxes',
  'askDestination',
  'verify',
  'strict',
  'charset',
] as const;

/** IMAP and POP3 always demand a login. */
function readerConflicts(listener: ListenerConfig): ReturnType<typeof conflicts> {
  const { auth, ...others } = conflicts({ ...listener, auth: 'required' });
  const usual = settings.parse({ port: 0 });
  const unused = [...ONLY_FOR_SMTP, 'banner', 'greeting'] as const;
  const { sender, recipient, helo } = listener.policies ?? {};
  return {
    ...others,
    tls: others.tls || auth,
    auth: listener.auth === 'optional' && `${listener.protocol} always demands a login`,
    policies: (sender ?? recipient ?? helo) && `only client and user apply to ${listener.protocol}`,
    ...Object.fromEntries(unused.filter((key) => listener[key] !== usual[key]).map((key) => [key, 'is only for smtp'])),
  };
}

export const listenerSchema = settings.superRefine((listener, context) => {
  for (const [key, message] of Object.entries((listener.protocol === 'smtp' ? conflicts : readerConflicts)(listener))) {
    if (message) context.addIssue({ code: 'custom', path: [key], message });
  }
});

export type Platform = 'standalone' | 'aws';

/** Why unauthenticated clients could relay through this listener, if they could. */
export function openRelayRisk(listener: ListenerConfig, platform: Platform): string | undefined {
  if (
    listener.protocol !== 'smtp' ||
    listener.auth === 'required' ||
    listener.clientCertificate?.required ||
    listener.domains
  )
    return undefined;
  const remedy = 'set auth: required, list your own networks in allow, or list your own domains in domains';
  if (listener.allow) {
    return coversInternet(listener.allow)
      ? `would be an open relay, as allow covers the internet: ${remedy}`
      : undefined;
  }
  if (platform === 'aws') return `would be an open relay, as host is ignored on Fargate: ${remedy}`;
  if (listener.proxies) return `would be an open relay for all who reach its proxies: ${remedy}`;
  return isLoopback(listener.host) ? undefined : `would be an open relay: ${remedy}`;
}

/** The task does not run as root, so the load balancer forwards a port below 1024 to a higher one. */
export const taskPort = (port: number): number => (port > 0 && port < 1024 ? port + 10_000 : port);

export const DEFAULT_HTTP_PORT = 8025;
