import type { Command } from 'commander';
import { exactNames, keysOf, type NewKey, newKeySchema, SCOPES } from '../../lib/access/keys.js';
import { hashPassword } from '../../lib/access/passwords.js';
import { listKeys } from '../../lib/admin/keys.js';
import { didYouMean } from '../../lib/config/suggest.js';
import type { Runtime } from '../../lib/runtime/runtime.js';
import { examples, many, moment, readRate } from '../options.js';
import { withTarget } from '../target.js';
import { clock, confirm, print, readPassword, table } from '../terminal.js';

interface CreateOptions {
  scope: string[];
  expires?: string;
  sender?: string[];
  mailbox?: string[];
  rate?: string[];
}

/** What its maker may not expect of a new key. */
async function notesOn(runtime: Runtime, { scopes, senders, mailboxes, rate, expiresAt }: NewKey): Promise<string[]> {
  const notes: string[] = [];
  if (scopes.includes('api:write') && !senders && !mailboxes)
    notes.push(
      `With api:write it is an administrator's key${(rate ?? expiresAt) ? ', whatever its rate or expiry' : ''}. If it only has to send, make it with --scope api:send instead.`,
    );
  if (senders && !mailboxes && scopes.some((scope) => scope === 'imap' || scope === 'pop3'))
    notes.push('Warning: it has --sender and no --mailbox, so it opens no mailbox.');
  for (const name of exactNames(mailboxes)) {
    const account = await runtime.mailboxes.accounts.find(name);
    if (!account) notes.push(`There is no mailbox ${name} yet. Make it with: postern mailboxes create ${name}`);
    else if (account.disabled) notes.push(`Warning: ${name} is disabled, so the key does not open it.`);
  }
  return notes;
}

const withLosses = (patterns: string[] | undefined, lost: string[] = []): string | undefined =>
  patterns?.map((pattern) => (lost.includes(pattern) ? `${pattern} (lost)` : pattern)).join();

export function addKeyCommands(program: Command): void {
  const keys = program.command('keys').description('manage keys for SMTP, IMAP, POP3 and the API');

  keys
    .command('create <name>')
    .description('make a key, and show it this once')
    .requiredOption('--scope <scope>', `${SCOPES.join(', ')}; may be repeated`, many)
    .option('--expires <when>', 'a time, or a duration from now', moment(1))
    .option('--sender <pattern>', 'the only senders it may use; may be repeated', many)
    .option('--mailbox <pattern>', 'the only mailboxes it may reach; may be repeated', many)
    .option('--rate <rate>', 'the most messages, such as 60/minute; may be repeated', many)
    .addHelpText('after', examples('keys create billing --scope smtp --sender "*@billing.example.com" --expires 90d'))
    .action(async (name: string, { scope, expires, sender, mailbox, rate }: CreateOptions, command: Command) => {
      const wrong = scope.find((written) => !SCOPES.some((known) => known === written));
      if (wrong) throw new Error(`--scope ${wrong}: there is no such scope. ${didYouMean(wrong, SCOPES)}`);
      const wanted = newKeySchema.parse({
        name,
        scopes: scope,
        expiresAt: expires,
        senders: sender,
        mailboxes: mailbox,
        rate: rate && readRate(rate),
      });
      const { made, notes } = await withTarget(
        command,
        async (runtime) => ({ made: await keysOf(runtime).create(wanted), notes: await notesOn(runtime, wanted) }),
        { creates: true },
      );
      print(command, made, () => [
        made.key,
        '',
        'Keep it now: it is stored only as a hash.',
        ...(scope.includes('smtp') ? ['For SMTP it is the password, with any user name.'] : []),
        ...(scope.some((each) => /^(imap|pop3)$/.test(each))
          ? ['For a mail program it is the password, and the mailbox is the user name.']
          : []),
        ...(scope.some((each) => each.startsWith('api:'))
          ? ['For the API, send it as "Authorization: Bearer KEY".']
          : []),
        ...notes,
      ]);
    });

  keys
    .command('list')
    .description('list the keys')
    .addHelpText('after', examples('keys list --json'))
    .action(async (_options: unknown, command: Command) => {
      const all = await withTarget(command, listKeys);
      const rows = all.map((key) => ({
        name: key.name,
        scopes: key.scopes.join(),
        senders: withLosses(key.senders, key.lost),
        mailboxes: withLosses(key.mailboxes, key.lost),
        owner: key.owners?.join(),
        state: key.isStopped ? 'stopped' : 'active',
        expires: clock(key.expiresAt),
        'last used': clock(key.lastUsedAt),
      }));
      print(command, all, () => table(rows, 'There are no keys. Make one with: postern keys create NAME --scope smtp'));
    });

  keys
    .command('revoke <name>')
    .description('delete a key; it stops working within 10 seconds')
    .option('-y, --yes', 'do not ask')
    .addHelpText('after', examples('keys revoke billing --yes'))
    .action(async (name: string, _options: unknown, command: Command) => {
      await confirm(command, `Revoke the key "${name}"?`);
      await withTarget(command, (runtime) => keysOf(runtime).revoke(name));
      print(command, { revoked: name }, () => `Revoked "${name}".`);
    });

  program
    .command('hash-password')
    .description("read a password, and print the hash for a user's passwordHash")
    .addHelpText('after', examples('hash-password < password.txt'))
    .action(async (_options: unknown, command: Command) => {
      const password = await readPassword();
      if (!password) throw new Error('The password is empty.');
      const passwordHash = await hashPassword(password);
      print(command, { passwordHash }, () => passwordHash);
    });
}
