import type { Command } from 'commander';
import { readStatus } from '../../lib/admin/status.js';
import { examples } from '../options.js';
import { withTarget } from '../target.js';
import { clock, print, shorten, table } from '../terminal.js';

export function addStatusCommand(program: Command): void {
  program
    .command('status')
    .description("show each destination's health, backlog and quota")
    .addHelpText('after', examples('status', 'status --stack Postern --json'))
    .action(async (_options: unknown, command: Command) => {
      const status = await withTarget(command, readStatus);
      const rows = status.destinations.map(
        ({ name, type, health, backlog, oldestAt, dead, quotaLeft, reason = '' }) => ({
          destination: name,
          type,
          health,
          backlog,
          oldest: clock(oldestAt),
          dead,
          'quota left': quotaLeft,
          reason: shorten(reason, 90),
        }),
      );
      print(command, status, () => [
        ...table(rows, ''),
        '',
        `Waiting to be routed: ${status.unrouted}. Held: ${status.held}. Dead letters: ${status.dead}.`,
      ]);
    });
}
