import type { Command } from 'commander';
import { addAlias, type CheckedAlias, checkAliases, removeAlias } from '../../lib/admin/aliases.js';
import { examples, many } from '../options.js';
import { withTarget } from '../target.js';
import { print, table } from '../terminal.js';

const warningsOf = ({ address, unknown, misfiled }: CheckedAlias): string[] => [
  ...unknown.map(
    (target) =>
      `Warning: ${address} leads to ${target}, which has no mailbox. Make it with: postern mailboxes create ${target}`,
  ),
  ...misfiled.map(
    (target) =>
      `Warning: ${address} leads to ${target}, whose mail a route would file in a new mailbox here. Give it a route that sends it out.`,
  ),
];

export function addAliasCommands(program: Command): void {
  const group = program.command('aliases').description('manage addresses whose mail goes to other addresses');
  group
    .command('add <address> <target...>')
    .description('make an alias, or add targets to one; @DOMAIN is a catch-all')
    .addHelpText(
      'after',
      examples(
        'aliases add sales@example.com ann@example.com bob@example.com',
        'aliases add @example.com ann@example.com',
      ),
    )
    .action(async (address: string, written: string[], _options: unknown, command: Command) => {
      const targets = written.flatMap((each) => many(each));
      const alias = await withTarget(command, (runtime) => addAlias(runtime, address, targets), { creates: true });
      print(command, alias, () => [
        `Mail for ${alias.address} goes to ${alias.targets.join(', ')}.`,
        ...warningsOf(alias),
      ]);
    });
  group
    .command('list')
    .description('list them')
    .addHelpText('after', examples('aliases list'))
    .action(async (_options: unknown, command: Command) => {
      const all = await withTarget(command, checkAliases);
      const rows = all.map(({ address, targets }) => ({ alias: address, targets: targets.join(', ') }));
      print(command, all, () => [...table(rows, 'There are no aliases.'), ...all.flatMap(warningsOf)]);
    });
  group
    .command('remove <address> [target...]')
    .description('remove an alias, or only some of its targets')
    .addHelpText(
      'after',
      examples('aliases remove sales@example.com bob@example.com', 'aliases remove sales@example.com'),
    )
    .action(async (address: string, written: string[], _options: unknown, command: Command) => {
      const removed = written.flatMap((each) => many(each));
      if (written.length > 0 && removed.length === 0)
        throw new Error('The target is empty. Leave it out to remove the whole alias.');
      const alias = await withTarget(command, (runtime) => removeAlias(runtime, address, removed));
      print(command, alias, () =>
        alias.targets.length > 0
          ? `Mail for ${alias.address} goes to ${alias.targets.join(', ')}.`
          : `Removed ${alias.address}.`,
      );
    });
}
