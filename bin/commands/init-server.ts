// What `postern init server` writes: a whole small mail system for one domain.

import { findAlias } from '../../lib/access/aliases.js';
import { createAccount } from '../../lib/admin/accounts.js';
import { addAlias } from '../../lib/admin/aliases.js';
import type { Runtime } from '../../lib/runtime/runtime.js';

/** RFC 2142 §4 and §5. RFC 5321 §4.5.1 demands the postmaster at the name in our greeting too. */
export const roleAddresses = (domain: string): string[] =>
  [domain, `mail.${domain}`].flatMap((name) => [`postmaster@${name}`, `abuse@${name}`]);

/** Makes the mailbox, and sends it the mail of each role that nobody has yet. Gives those roles. */
export async function addFirstPerson(runtime: Runtime, domain: string, person: string): Promise<string[]> {
  const vacant: string[] = [];
  for (const role of roleAddresses(domain).filter((address) => address !== person))
    if (!(await findAlias(runtime, role)) && !(await runtime.mailboxes.accounts.find(role))) vacant.push(role);
  if (vacant.length > 0) await createAccount(runtime, person);
  for (const role of vacant) await addAlias(runtime, role, [person]);
  return vacant;
}

export const serverFile = (
  domain: string,
  email: string,
  keyFile: string,
): string => `# This machine's name in DNS, in greetings and in its certificate.
hostname: mail.${domain}
# Completes a bare name from a program on this machine, as in: sendmail jo
defaultDomain: ${domain}

listeners:
  # Mail from the world. For IPv6 too, write host: "::" here and below.
  mx:
    host: 0.0.0.0
    port: 25
    tls: starttls
    # Let's Encrypt checks each name at port 80. Using it agrees to its terms.
    certificate: &certificate
      acme:
        email: ${JSON.stringify(email)}
        names: [mail.${domain}, mta-sts.${domain}, autoconfig.${domain}]
    domains: [${domain}, mail.${domain}]
    # An address exists once it has a mailbox or an alias. Those in recipients always do (RFC 2142).
    existingMailboxes: true
    recipients: [${roleAddresses(domain).join(', ')}]
    verify: enforce
  # Mail programs send here, and read by IMAP.
  submission: { host: 0.0.0.0, port: 587, tls: starttls, requireTls: true, auth: required, certificate: *certificate }
  submissions: { host: 0.0.0.0, port: 465, tls: implicit, auth: required, certificate: *certificate }
  imap: { protocol: imap, host: 0.0.0.0, port: 993, tls: implicit, certificate: *certificate }

destinations:
  mailboxes: { type: mailbox }
  world: { type: mx }

routes:
  - name: our people
    match: { toDomain: [${domain}, mail.${domain}] }
    deliver: mailboxes
  - name: everyone else
    deliver: world

dkim: { domain: ${domain}, selector: postern, key: { file: ${keyFile} } }

# Web mail and the API. Set mtaSts to enforce once mail arrives well.
http: { host: 0.0.0.0, port: 443, certificate: *certificate, mtaSts: testing }

# json, logfmt or pretty
log: { format: pretty }
`;
