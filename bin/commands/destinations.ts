import type { Command } from 'commander';
import { setPaused } from '../../lib/admin/destinations.js';
import { examples } from '../options.js';
import { withTarget } from '../target.js';
import { print } from '../terminal.js';

export function addDestinationCommands(program: Command): void {
  const destinations = program.command('destinations').description('pause or resume a destination');
  const verbs = [
    ['pause', 'hold its mail; nothing expires meanwhile', 'is paused. Its mail waits until you resume it.'],
    ['resume', 'let its mail go again, with a new lifespan', 'is resumed. Its mail starts to go within a minute.'],
  ] as const;
  for (const [verb, description, result] of verbs) {
    destinations
      .command(`${verb} <name>`)
      .description(description)
      .addHelpText('after', examples(`destinations ${verb} relay`))
      .action(async (name: string, _options: unknown, command: Command) => {
        await withTarget(command, (runtime) => setPaused(runtime, name, verb === 'pause'));
        print(command, { name, paused: verb === 'pause' }, () => `"${name}" ${result}`);
      });
  }
}
