import type { Command } from 'commander';
import { type Access, endAllAccess, endOneAccess, listAccess } from '../../lib/admin/access.js';
import { accessWarnings } from '../../lib/admin/access-warnings.js';
import { examples } from '../options.js';
import { withTarget } from '../target.js';
import { clock, confirm, print, table } from '../terminal.js';

const rowsOf = (all: Access[]): Record<string, string | undefined>[] =>
  all.map(({ id, person, kind, name, createdAt, lastUsedAt }) => ({
    person,
    id,
    kind,
    name,
    made: clock(createdAt),
    'last used': clock(lastUsedAt),
  }));

export function addAccessCommands(program: Command): void {
  const group = program
    .command('access')
    .description("list and end people's sessions, passwords, keys and push subscriptions");
  group
    .command('list [person]')
    .description("list one person's, or everyone's")
    .addHelpText('after', examples('access list', 'access list jo@example.com'))
    .action(async (person: string | undefined, _options: unknown, command: Command) => {
      const all = await withTarget(command, (runtime) => listAccess(runtime, person));
      print(command, all, () =>
        table(rowsOf(all), `${person ?? 'Nobody'} has ${person ? 'no' : 'any'} sessions, passwords or keys.`),
      );
    });
  group
    .command('end <person> [id]')
    .description("end one, or all of the person's, within 10 seconds; they can still sign in again")
    .option('-y, --yes', 'do not ask')
    .addHelpText('after', examples('access end jo@example.com 3f9a1c07be --yes', 'access end jo@example.com --yes'))
    .action(async (person: string, id: string | undefined, _options: unknown, command: Command) => {
      await confirm(command, id ? `End ${id} of ${person}?` : `End all the sessions, passwords and keys of ${person}?`);
      await withTarget(command, async (runtime) => {
        const ended = await (id === undefined ? endAllAccess(runtime, person) : endOneAccess(runtime, person, id));
        const others = id === undefined ? await accessWarnings(runtime, person) : [];
        const none = `${person} had no sessions, passwords or keys.`;
        print(command, { ended, warnings: others }, () => [
          ...(ended.length > 0 ? ['Ended:', ...table(rowsOf(ended), '')] : [none]),
          ...others,
        ]);
      });
    });
}
