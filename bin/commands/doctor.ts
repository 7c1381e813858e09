import type { Command } from 'commander';
import { examples } from '../options.js';
import { withTarget } from '../target.js';
import { print } from '../terminal.js';

export function addDoctorCommand(program: Command): void {
  program
    .command('doctor')
    .description('check secrets, certificates, SES and upstreams from this machine; exits with 1 on a failure')
    .addHelpText('after', examples('doctor', 'doctor --stack Postern'))
    .action(async (_options: unknown, command: Command) => {
      const { examine } = await import('../doctor/examine.js');
      const findings = await withTarget(command, examine, { creates: true, hooks: true });
      print(command, findings, () =>
        findings.flatMap(({ result, about, detail, fix }) => [
          `${result.toUpperCase().padEnd(5)} ${about}: ${detail}`,
          ...(fix ? [`      → ${fix}`] : []),
        ]),
      );
      if (findings.some(({ result }) => result === 'fail')) process.exitCode = 1;
    });
}
