import { type Command, Option } from 'commander';
import { hostAndPort } from '../../lib/config/networks.js';
import type { Gateway, GatewayOptions, Listening } from '../../standalone/index.js';
import { SharedOutput } from '../../standalone/shared-output.js';
import { examples, globalsOf } from '../options.js';

function welcome({ config, dataDir }: Gateway, { listeners, consoleUrl }: Listening): string {
  const lines = [`Postern is running. Its data is in ${dataDir}`];
  // The link is a key with every right, and what is no terminal is likely to be a log.
  if (consoleUrl && process.stderr.isTTY) lines.push('Open the console (this link signs you in):', `  ${consoleUrl}`);
  else if (consoleUrl)
    lines.push(
      `The console is at ${new URL('/', consoleUrl)}. To sign in, make a key:`,
      '  postern keys create NAME --scope api:read,api:write',
    );
  const [, open] =
    Object.entries(listeners).find(([name]) => {
      const { protocol, auth, tls, domains } = config.listeners[name] ?? {};
      return protocol === 'smtp' && auth !== 'required' && tls !== 'implicit' && !domains;
    }) ?? [];
  if (open) {
    const curl = `curl -sS smtp://${hostAndPort(open)} --mail-from me@example.com --mail-rcpt you@example.com -T -`;
    lines.push('Send a first message:', `  printf 'Subject: Hello\\r\\n\\r\\nIt works.\\r\\n' | ${curl}`);
  }
  return `\n${lines.join('\n')}\n`;
}

export function addStartCommand(program: Command): void {
  program
    .command('start')
    .description('run the gateway on this machine')
    .addOption(new Option('--only <half>', 'run one half alone').choices(['ingress', 'workers']))
    .addHelpText('after', examples('start', 'start --config /etc/postern.yaml --data-dir /var/lib/postern'))
    .action(async ({ only }: Pick<GatewayOptions, 'only'>, command: Command) => {
      const { Gateway } = await import('../../standalone/gateway.js');
      const { config, dataDir, stack } = globalsOf(command);
      if (stack) throw new Error('A deployment runs by itself; start is for this machine. Leave --stack out.');
      const output = new SharedOutput();
      process.on('exit', output.flush);
      const entry = new URL('delivery-thread.js', import.meta.url);
      // Nothing that got a 250 is in memory, and whatever restarts the gateway will have it whole again.
      const gateway = new Gateway({ config, dataDir, only, output }, { entry, output, onDeath: () => process.exit(1) });
      process.on('SIGHUP', () => gateway.reload().catch(() => undefined));
      const stopAsked = new Promise((resolve) => process.once('SIGTERM', resolve).once('SIGINT', resolve));
      // Standard output is for log lines alone.
      const listening = await gateway.start();
      output.flush();
      console.error(welcome(gateway, listening));
      await stopAsked;
      await gateway.stop();
    });
}
