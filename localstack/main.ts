// `npm run localstack [-- --config FILE --endpoint URL --deploy-only --functions-on-host]`
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { SESClient, VerifyDomainIdentityCommand } from '@aws-sdk/client-ses';
import { SQSClient } from '@aws-sdk/client-sqs';
import type { BatchHandler } from '../functions/batch.js';
import { PUSH_QUEUE, ROUTE_QUEUE } from '../lib/backend/backend.js';
import { findConfig } from '../lib/config/file.js';
import { taskPort } from '../lib/config/listeners.js';
import { parseConfig } from '../lib/config/parse.js';
import { queuesOf } from '../lib/ledger/jobs.js';
import { hasPushQueue } from '../lib/ledger/push-job.js';
import { stackEnvironment } from '../lib/runtime/find-stack.js';
import { pause } from '../lib/util/async.js';
import { describe } from '../lib/util/errors.js';
import { aimAt, findEmulator } from './emulator.js';
import { pollAsLambda } from './event-source.js';

const here = (path: string): string => fileURLToPath(new URL(path, import.meta.url));

const FLAGS = {
  config: { type: 'string', default: here('../../localstack/postern.yaml') },
  endpoint: { type: 'string', default: 'http://127.0.0.1:4566' },
  'deploy-only': { type: 'boolean' },
  'functions-on-host': { type: 'boolean' },
} as const;

function deploy(file: string, lacks: string[]): void {
  const cli = createRequire(import.meta.url).resolve('aws-cdk/bin/cdk');
  const common = [
    '--no-notices',
    '--app',
    `node "${here('app.js')}"`,
    '-c',
    `config=${file}`,
    '-c',
    `lacks=${lacks.join() || 'nothing'}`,
  ];
  for (const command of [
    ['bootstrap'],
    ['deploy', '--require-approval', 'never', '--method', 'direct', '--no-previous-parameters'],
  ]) {
    execFileSync(process.execPath, [cli, ...command, ...common], { stdio: ['ignore', 2, 2] });
  }
}

async function pollFromHost(queue: string, signal: AbortSignal): Promise<void> {
  const bundle = `../bundles/${queue === ROUTE_QUEUE ? 'route' : 'deliver'}/index.mjs`;
  const { handler }: { handler: BatchHandler } = await import(bundle);
  const sqs = new SQSClient({ useQueueUrlAsEndpoint: false });
  while (!signal.aborted) {
    const found = await pollAsLambda(sqs, process.env.POSTERN_QUEUE_PREFIX + queue, handler).catch((error) =>
      console.error(describe(error)),
    );
    if (!found) await pause(200, signal);
  }
}

async function main(): Promise<void> {
  const { values: flags } = parseArgs({ options: FLAGS });
  const { input, locate } = findConfig(flags.config);
  const config = parseConfig(input, 'aws', locate);
  aimAt(flags.endpoint);
  const { lacks, sesUrl } = await findEmulator(flags.endpoint);
  if (flags['functions-on-host']) lacks.push('lambda');
  deploy(flags.config, lacks);
  await new SESClient({}).send(new VerifyDomainIdentityCommand({ Domain: 'example.com' }));
  if (flags['deploy-only']) return;

  Object.assign(process.env, await stackEnvironment('Postern'), { POSTERN_HOST: '127.0.0.1' });
  const ingress = spawn(process.execPath, [here('../bundles/ingress/ingress.mjs')], { stdio: 'inherit' });
  for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => ingress.kill());
  const halt = new AbortController();
  const queues = [...queuesOf(config), ...(hasPushQueue(config) ? [PUSH_QUEUE] : [])];
  const pollers = lacks.includes('lambda') ? queues.map((queue) => pollFromHost(queue, halt.signal)) : [];

  const port = taskPort(Object.values(config.listeners)[0]?.port ?? 0);
  console.error(`
Postern is deployed${pollers.length > 0 ? ', with its functions running in this process' : ''}. Send a message:
  printf 'Subject: Hello\\r\\n\\r\\nIt works.\\r\\n' | curl -sS smtp://127.0.0.1:${port} --mail-from me@example.com --mail-rcpt you@example.com -T -
See what SES got:
  curl -s ${sesUrl}
`);
  const [code] = await once(ingress, 'exit');
  halt.abort();
  await Promise.all(pollers);
  process.exit(code ?? 0);
}

await main().catch((error: unknown) => {
  console.error(describe(error));
  process.exit(1);
});
