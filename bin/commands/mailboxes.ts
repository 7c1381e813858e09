import type { Command } from 'commander';
import { accessWarnings, aliasWarnings, warningsOnDisabling } from '../../lib/admin/access-warnings.js';
import {
  changeAccount,
  createAccount,
  deleteAccount,
  summarizeAccount,
  unbindAccount,
} from '../../lib/admin/accounts.js';
import { describeBox } from '../../lib/admin/mailboxes.js';
import { firstPage, type Paging } from '../../lib/admin/paging.js';
import { rateSchema } from '../../lib/config/policies.js';
import { size } from '../../lib/config/values.js';
import { canonicalAddress } from '../../lib/mail/address.js';
import type { Runtime } from '../../lib/runtime/runtime.js';
import { mapLimited } from '../../lib/util/async.js';
import { morePages, withPaging } from '../filters.js';
import { examples, readRate, showRate } from '../options.js';
import { withTarget } from '../target.js';
import { clock, confirm, print, table } from '../terminal.js';

async function createAndExplain(runtime: Runtime, written: string): Promise<{ name: string; line: string }> {
  const found = await runtime.mailboxes.accounts.find(canonicalAddress(written));
  const { name, disabled } = await createAccount(runtime, written);
  if (!found) return { name, line: `The mailbox ${name} is ready.` };
  const state = disabled ? ', and is disabled' : '';
  return {
    name,
    line: `The mailbox ${name} exists already${state}. To give the name to someone else, delete it first.`,
  };
}

async function deleteAndExplain(
  runtime: Runtime,
  name: string,
): Promise<{ aliases: string[]; warnings: string[]; lines: string[] }> {
  const { aliases, ended } = await deleteAccount(runtime, name);
  const left = await aliasWarnings(runtime, aliases);
  const access = await accessWarnings(runtime, name, ended);
  return { aliases, warnings: access, lines: [`Deleted ${name}.`, ...left, ...access] };
}

function addListCommand(group: Command): void {
  withPaging(group.command('list').description('list them'))
    .addHelpText('after', examples('mailboxes list'))
    .action(async ({ limit, cursor }: Paging, command: Command) => {
      const page = await withTarget(command, async (runtime) => {
        const { items, next } = await firstPage(runtime.mailboxes.accounts.list(cursor), limit, ({ name }) => name);
        const described = await mapLimited(items, 25, async (account) => ({
          ...(await describeBox(runtime, account.name)),
          ...summarizeAccount(account),
        }));
        return { items: described, next };
      });
      const rows = page.items.map(({ name, latestAt, state, quota, rate, boundTo }) => ({
        mailbox: name,
        'latest mail': clock(latestAt),
        state,
        quota,
        rate: showRate(rate),
        'bound to': boundTo?.subject,
      }));
      print(command, page, () => [...table(rows, 'There are no mailboxes.'), ...morePages(page)]);
    });
}

function addLimitCommands(group: Command): void {
  group
    .command('quota <name> <size>')
    .description('limit what one may hold; "none" lifts the limit')
    .addHelpText('after', examples('mailboxes quota jo@example.com 2GB'))
    .action(async (name: string, written: string, _options: unknown, command: Command) => {
      const quota = /^none$/i.test(written) ? undefined : size.parse(written);
      await withTarget(command, (runtime) => changeAccount(runtime, name, { quota: quota ?? null }));
      print(command, { name, quota }, () => (quota ? `${name} may hold ${quota} bytes.` : `${name} has no quota.`));
    });
  group
    .command('rate <name> <rate...>')
    .description('limit how many messages its owner may send, by any means; "none" lifts the limit')
    .addHelpText('after', examples('mailboxes rate jo@example.com 20/minute 500/day'))
    .action(async (name: string, written: string[], _options: unknown, command: Command) => {
      const rate = /^none$/i.test(written.join()) ? undefined : rateSchema.parse(readRate(written));
      await withTarget(command, (runtime) => changeAccount(runtime, name, { rate: rate ?? null }));
      print(command, { name, rate }, () =>
        rate ? `${name} may send ${showRate(rate)}.` : `${name} has no sending rate.`,
      );
    });
}

function addOwnerCommands(group: Command): void {
  group
    .command('disable <name>')
    .description("stop all of its owner's access within 10 seconds; it still receives mail")
    .addHelpText('after', examples('mailboxes disable jo@example.com'))
    .action(async (name: string, _options: unknown, command: Command) => {
      await withTarget(command, async (runtime) => {
        const account = await changeAccount(runtime, name, { disabled: true });
        const warnings = await warningsOnDisabling(runtime, account.name);
        print(command, { ...account, warnings }, () => [
          `${account.name} is disabled. It still receives mail.`,
          ...warnings,
        ]);
      });
    });
  group
    .command('enable <name>')
    .description('let its sessions, passwords and keys work again')
    .addHelpText('after', examples('mailboxes enable jo@example.com'))
    .action(async (name: string, _options: unknown, command: Command) => {
      const account = await withTarget(command, (runtime) => changeAccount(runtime, name, { disabled: false }));
      print(command, account, () => `${account.name} is enabled.`);
    });
  group
    .command('unbind <name>')
    .description("end its owner's access, and give it to the next person who signs in with its address")
    .option('-y, --yes', 'do not ask')
    .addHelpText('after', examples('mailboxes unbind jo@example.com --yes'))
    .action(async (name: string, _options: unknown, command: Command) => {
      await confirm(
        command,
        `End the sessions and passwords of ${name}, and give its mail to the next person who signs in?`,
      );
      await withTarget(command, async (runtime) => {
        const { account, ended } = await unbindAccount(runtime, name);
        const access = await accessWarnings(runtime, name, ended);
        const done =
          account.state === 'disabled'
            ? `${account.name} is unbound, and still disabled. Enable it, and the next person to sign in with that address gets it.`
            : `${account.name} is unbound. The next person to sign in with that address gets it.`;
        print(command, { ...account, warnings: access }, () => [done, ...access]);
      });
    });
}

export function addMailboxCommands(program: Command): void {
  const group = program
    .command('mailboxes')
    .description('manage mailboxes and their accounts; IMAP, POP3, the console and the API read them')
    .addHelpText('after', "\nTo list or end someone's sessions and passwords, see: postern access --help");
  addListCommand(group);
  group
    .command('create <name>')
    .description('make an empty one')
    .addHelpText('after', examples('mailboxes create jo@example.com'))
    .action(async (written: string, _options: unknown, command: Command) => {
      const { name, line } = await withTarget(command, (runtime) => createAndExplain(runtime, written), {
        creates: true,
      });
      print(command, { name }, () => line);
    });
  addLimitCommands(group);
  addOwnerCommands(group);
  group
    .command('delete <name>')
    .description('delete one, with its mail, its access and its place in aliases')
    .option('-y, --yes', 'do not ask')
    .addHelpText('after', examples('mailboxes delete jo@example.com --yes'))
    .action(async (name: string, _options: unknown, command: Command) => {
      const kept = "The queue's own copies of recent mail stay until retention.messages is over.";
      await confirm(command, `${kept} Delete ${name}, the mail in its folders, and all access to it?`);
      const { aliases, warnings, lines } = await withTarget(command, (runtime) => deleteAndExplain(runtime, name));
      print(command, { deleted: name, aliases, warnings }, () => lines);
    });
}
