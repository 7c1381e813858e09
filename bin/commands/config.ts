import type { Command } from 'commander';
import { checkSecrets } from '../../lib/config/check.js';
import { findConfig } from '../../lib/config/file.js';
import { configJsonSchema } from '../../lib/config/json-schema.js';
import { parseConfig } from '../../lib/config/parse.js';
import { Secrets } from '../../lib/config/secrets.js';
import { examples, globalsOf } from '../options.js';

export function addConfigCommands(program: Command): void {
  const config = program.command('config').description('check or describe the configuration');

  config
    .command('check')
    .description('find mistakes, without starting anything')
    .option('--aws', 'check it as a deployment would')
    .option('--print', 'print it as it was understood, with the defaults')
    .addHelpText('after', examples('config check --config staging.yaml'))
    .action(async (options: { aws?: true; print?: true }, command: Command) => {
      const { input, locate, directory, file } = findConfig(globalsOf(command).config);
      const parsed = parseConfig(input, options.aws ? 'aws' : 'standalone', locate);
      if (!options.aws) await checkSecrets(parsed, new Secrets({ directory, env: process.env, now: Date.now }), locate);
      const verdict = file ? `${file} is valid.` : 'There is no postern.yaml here, so the first-run settings apply.';
      console.log(options.print ? JSON.stringify(parsed, null, 2) : verdict);
    });

  config
    .command('schema')
    .description('print the JSON Schema, for editors')
    .addHelpText('after', examples('config schema > postern.schema.json'))
    .action(() => console.log(JSON.stringify(configJsonSchema(), null, 2)));
}
