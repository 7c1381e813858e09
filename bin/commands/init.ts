import { existsSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { Argument, type Command } from 'commander';
import { canonicalAddress, canonicalDomain, canonicalDomainOf } from '../../lib/mail/address.js';
import { isPlainAddress } from '../../lib/mail/originator.js';
import { examples, globalsOf } from '../options.js';
import { withTarget } from '../target.js';
import { confirm, print } from '../terminal.js';
import { writeDkimKey } from './dkim.js';
import { addFirstPerson, roleAddresses, serverFile } from './init-server.js';

const KINDS = {
  ses: {
    destination: `  ses:
    type: ses
    # An address that SES has verified. It stands in where mail has no usable sender.
    fallbackFrom: postmaster@example.com
    # region: eu-west-1`,
    next: 'Put in an address that SES has verified.',
  },
  smtp: {
    destination: `  smtp:
    type: smtp
    host: smtp.example.com
    port: 587
    tls: starttls
    # A secret is { env: NAME }, { file: PATH }, or { secret: NAME } in Secrets Manager.
    auth: { user: app@example.com, password: { env: SMTP_PASSWORD } }
    # If the provider has limits, mail beyond them waits:
    # connections: 2
    # quota: { perDay: 2000 }`,
    next: "Put in your provider's host and user, and set SMTP_PASSWORD.",
  },
  mailbox: {
    destination: `  mailbox:
    # Nothing leaves this machine. Each recipient gets a mailbox, which the console shows.
    type: mailbox
    retention: 7d
    # Or put everything into one:
    # box: all`,
    next: 'Start it with postern start, and open the link that it prints.',
    // Applications that are set up for a real provider log in, and need not be changed.
    listener: ', auth: optional, insecureAuth: true, anyLogin: true',
  },
  webhook: {
    destination: `  webhook:
    type: http
    # Each message is posted as JSON, with its headers, text and attachments.
    url: https://app.example.com/mail
    # bearer: { env: WEBHOOK_TOKEN }
    # Or choose the body yourself:
    # json: { text: "$(subject)" }`,
    next: 'Put in your URL.',
  },
};

const fileFor = (kind: keyof typeof KINDS): string => `# Our name in greetings and in Received.
hostname: mail.example.com

listeners:
  # Only this machine can connect. For others, set host: 0.0.0.0 and list their networks in allow.
  local: { port: 2525, allow: [127.0.0.0/8]${'listener' in KINDS[kind] ? KINDS.mailbox.listener : ''} }

destinations:
${KINDS[kind].destination}

# Tried in order for each recipient; the first match wins.
routes:
  # - name: no test mail
  #   match: { to: "*@test.example.com" }
  #   drop: true
  - name: everything
    deliver: ${kind}

# json, logfmt or pretty
log: { format: pretty }

# The console, the API, /healthz and /metrics.
http: { port: 8025 }
`;

interface InitOptions {
  domain?: string;
  email?: string;
  person?: string;
}

/** `written` may leave the domain out. */
function firstPersonAt(domain: string, { person: written, email }: InitOptions): string {
  if (written === undefined) {
    const contact = canonicalAddress(email ?? '');
    return canonicalDomainOf(contact) === domain && !roleAddresses(domain).includes(contact)
      ? contact
      : `admin@${domain}`;
  }
  const person = canonicalAddress(written.includes('@') ? written : `${written}@${domain}`);
  if (!isPlainAddress(person) || person.includes('*') || canonicalDomainOf(person) !== domain)
    throw new Error(`--person: "${written}" is not an address at ${domain}.`);
  return person;
}

/** Gives what to do next. A key that is there is kept, since its record may be published. */
async function writeServer(command: Command, file: string, options: InitOptions): Promise<string> {
  const { domain: written = 'example.com', email } = options;
  const domain = canonicalDomain(written);
  if (!/^([a-z\d]([a-z\d-]*[a-z\d])?\.)+[a-z][a-z\d-]+$/.test(domain))
    throw new Error(`--domain: "${written}" is not a domain such as example.com.`);
  if (email && !/^[^\s<>@]+@[^\s<>@]+$/.test(email)) throw new Error(`--email: "${email}" is not an address.`);
  if (globalsOf(command).stack) throw new Error('init server is for this machine. Leave --stack out.');
  const person = firstPersonAt(domain, options);
  const keyFile = `postern.${domain}.pem`;
  if (!existsSync(join(dirname(file), keyFile))) writeDkimKey(join(dirname(file), keyFile), 'rsa');
  writeFileSync(file, serverFile(domain, email ?? `postmaster@${domain}`, keyFile));
  const roles = await withTarget(command, (runtime) => addFirstPerson(runtime, domain, person), { creates: true });
  return [
    `It is for ${domain}, whose DKIM key is ${keyFile}.`,
    roles.length > 0
      ? `The mailbox ${person} gets the mail of postmaster@ and abuse@; give it a password with postern keys create.`
      : 'postmaster@ and abuse@ stay as they were; postern aliases changes them.',
    'Publish the records that postern dns prints, and start it.',
  ].join(' ');
}

function writeRelay(file: string, kind: keyof typeof KINDS): string {
  writeFileSync(file, fileFor(kind));
  return KINDS[kind].next;
}

export function addInitCommand(program: Command): void {
  program
    .command('init')
    .description('write a commented configuration')
    .addArgument(
      new Argument('[kind]', 'where mail is to go').choices([...Object.keys(KINDS), 'server']).default('ses'),
    )
    .option('--domain <name>', 'for server: whose mail it handles (default: example.com)')
    .option('--email <address>', "for server: the contact for Let's Encrypt (default: postmaster at the domain)")
    .option(
      '--person <address>',
      'for server: the first mailbox, which gets the mail of postmaster@ and abuse@ (default: --email if it is at the domain, or else admin)',
    )
    .option('-y, --yes', 'replace a file that is there')
    .addHelpText(
      'after',
      examples('init smtp', 'init server --domain example.com --person jo', 'init webhook --config hooks.yaml'),
    )
    .action(async (kind: keyof typeof KINDS | 'server', options: InitOptions, command: Command) => {
      const { config: file = 'postern.yaml' } = globalsOf(command);
      if (kind !== 'server' && (options.domain ?? options.email ?? options.person))
        throw new Error('--domain, --email and --person are only for init server.');
      if (existsSync(file)) await confirm(command, `Replace ${file}?`);
      const next = kind === 'server' ? await writeServer(command, file, options) : writeRelay(file, kind);
      print(command, { file }, () => `Wrote ${file}. ${next} Then run: postern doctor`);
    });
}
