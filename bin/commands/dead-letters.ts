import type { Command } from 'commander';
import { reconcileDeadLetters } from '../../lib/admin/dead-letters.js';
import { filterOf, printMessages, withFilters, withPaging } from '../filters.js';
import { examples, globalsOf } from '../options.js';
import { withTarget } from '../target.js';
import { confirm, print, shorten } from '../terminal.js';
import { addAction } from './actions.js';

export function addDeadLetterCommands(program: Command): void {
  const dead = program.command('dead-letters').description('deal with mail that needs a person');
  withPaging(
    withFilters(dead.command('list').description('list dead letters, with the reason for each'), { state: false }),
  )
    .addHelpText('after', examples('dead-letters list --destination relay'))
    .action((_options: unknown, command: Command) =>
      withTarget(command, async (runtime) => {
        const strays = await reconcileDeadLetters(runtime);
        await printMessages(command, runtime, { ...filterOf(command), state: 'dead' }, 'No mail is dead-lettered.', {
          strays,
        });
        if (globalsOf(command).json) return;
        for (const { queue, body } of strays)
          print(command, undefined, () => `Not a job, from the queue ${queue}: ${shorten(body, 100)}`);
      }),
    );
  addAction(dead, 'redrive');
  dead
    .command('discard')
    .description('delete what is in the dead-letter queues and is no job; never mail')
    .option('-y, --yes', 'do not ask')
    .addHelpText('after', examples('dead-letters discard --yes'))
    .action(async (_options: unknown, command: Command) => {
      await confirm(command, 'Delete whatever is not a job from the dead-letter queues?');
      const strays = await withTarget(command, (runtime) => reconcileDeadLetters(runtime, true));
      print(command, { discarded: strays }, () => `Discarded ${strays.length}.`);
    });
}
