import type { Command } from 'commander';
import type { Paging } from '../../lib/admin/paging.js';
import { addSuppression, listSuppressions, removeSuppression } from '../../lib/admin/suppressions.js';
import { morePages, withPaging } from '../filters.js';
import { examples } from '../options.js';
import { operator, withTarget } from '../target.js';
import { clock, print, table } from '../terminal.js';

export function addSuppressionCommands(program: Command): void {
  const group = program.command('suppressions').description('edit the addresses that get no mail');
  withPaging(group.command('list').description('list them'))
    .addHelpText('after', examples('suppressions list --limit 1000 --json'))
    .action(async (paging: Paging, command: Command) => {
      const page = await withTarget(command, (runtime) => listSuppressions(runtime, paging));
      const rows = page.items.map(({ address, createdAt, reason }) => ({ address, since: clock(createdAt), reason }));
      print(command, page, () => [...table(rows, 'No address is suppressed.'), ...morePages(page)]);
    });
  group
    .command('add <address>')
    .description('drop mail to an address from now on')
    .option('--reason <text>', 'shown in the list and in events')
    .addHelpText('after', examples('suppressions add gone@example.org --reason "asked us to stop"'))
    .action(async (address: string, { reason = `added by ${operator()}` }: { reason?: string }, command: Command) => {
      const added = await withTarget(command, (runtime) => addSuppression(runtime, address, reason));
      print(command, added, () => `${added.address} is suppressed.`);
    });
  group
    .command('remove <address>')
    .description('let an address get mail again')
    .addHelpText('after', examples('suppressions remove gone@example.org'))
    .action(async (address: string, _options: unknown, command: Command) => {
      await withTarget(command, (runtime) => removeSuppression(runtime, address));
      print(command, { removed: address }, () => `${address} is no longer suppressed.`);
    });
}
