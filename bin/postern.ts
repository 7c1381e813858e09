#!/usr/bin/env node
import { readFileSync } from 'node:fs';
import { Command } from 'commander';
import * as z from 'zod';
import { printable } from '../lib/telemetry/formats.js';
import { describe } from '../lib/util/errors.js';
import { addAccessCommands } from './commands/access.js';
import { addAliasCommands } from './commands/aliases.js';
import { addConfigCommands } from './commands/config.js';
import { addDeadLetterCommands } from './commands/dead-letters.js';
import { addDestinationCommands } from './commands/destinations.js';
import { addDkimCommands } from './commands/dkim.js';
import { addDnsCommand } from './commands/dns.js';
import { addDoctorCommand } from './commands/doctor.js';
import { addImportCommand } from './commands/import.js';
import { addInitCommand } from './commands/init.js';
import { addKeyCommands } from './commands/keys.js';
import { addLogsCommand } from './commands/logs.js';
import { addMailboxCommands } from './commands/mailboxes.js';
import { addMessageCommands } from './commands/messages.js';
import { addRouteCommands } from './commands/routes.js';
import { addSendCommand } from './commands/send.js';
import { addStartCommand } from './commands/start.js';
import { addStatusCommand } from './commands/status.js';
import { addSuppressionCommands } from './commands/suppressions.js';
import { examples } from './options.js';

// The SDK warns at length on Node 20, which we still support.
process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= 'true';
// A reader that goes away, as `head` does, must not take the gateway with it.
process.stdout.on('error', () => undefined);

const manifest: unknown = JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8'));

const words = process.argv.slice(2);
const wantsJson = words.includes('--json');
const asJson = (error: string): string => printable(JSON.stringify({ error }));

const program = new Command('postern')
  .description('An SMTP gateway: mail in; SES, SMTP or HTTP out.')
  .version(z.object({ version: z.string() }).parse(manifest).version)
  .option('-c, --config <file>', 'the configuration (default: postern.yaml, if there is one)')
  .option('--data-dir <dir>', 'where standalone mail is kept (default: .postern, beside the configuration)')
  .option('--stack <name>', 'work on this deployment, instead of the data folder')
  .option('--region <name>', "with --stack or --aws (default: the configuration's aws.region, or your profile's)")
  .option('--json', 'print JSON, for scripts')
  .configureHelp({ showGlobalOptions: true })
  .configureOutput({
    outputError: (text, write) => write(wantsJson ? `${asJson(text.replace(/^error: /, '').trim())}\n` : text),
  });

addInitCommand(program);
addStartCommand(program);
addConfigCommands(program);
addDnsCommand(program);
addDoctorCommand(program);
addSendCommand(program);
program
  .command('sendmail')
  .description("take a message on standard input, with sendmail's flags, for cron, PHP and git");
addImportCommand(program);
addRouteCommands(program);
addStatusCommand(program);
addMessageCommands(program);
addDeadLetterCommands(program);
addDestinationCommands(program);
addSuppressionCommands(program);
addMailboxCommands(program);
addAliasCommands(program);
addAccessCommands(program);
addLogsCommand(program);
addKeyCommands(program);
addDkimCommands(program);

// Before the command's name there can be only flags, each with its value.
const name = words.findIndex(
  (word, at) => !word.startsWith('-') && !/^(-c|--(config|data-dir|stack|region))$/.test(words[at - 1] ?? ''),
);

try {
  if (words[name] !== 'sendmail') await program.parseAsync();
  else {
    const { sendmail, SENDMAIL_USAGE } = await import('./sendmail.js');
    const before = words.slice(0, name).map((word) => (word === '-c' ? '--config' : word));
    if (words.includes('--help')) console.log(`Usage: ${SENDMAIL_USAGE}\n${examples('sendmail -t -i < message.eml')}`);
    else process.exitCode = await sendmail([...before, ...words.slice(name + 1)]);
  }
} catch (error) {
  const text = error instanceof z.ZodError ? z.prettifyError(error) : describe(error);
  console.error(wantsJson ? asJson(text) : text.split('\n').map(printable).join('\n'));
  process.exitCode = 1;
}
