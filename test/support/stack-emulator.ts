import { spawn } from 'node:child_process';
import { openSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { DynamoDBClient } from '@aws-sdk/client-dynamodb';
import dynalite from 'dynalite';
import { expect, onTestFinished } from 'vitest';
import { aimAt } from '../../localstack/emulator.js';
import { freePort, listen, tempDir, until } from './basics.js';
import { ROOT, succeed } from './cli.js';
import { createTable } from './emulators.js';

const EMULATORS = {
  ministack: {
    runsFunctions: true,
    command: ['ministack'],
    env: async (port) => ({
      BIND_HOST: '127.0.0.1',
      GATEWAY_PORT: port,
      LAMBDA_EXECUTOR: 'local',
      SFTP_ENABLED: 0,
      IOT_MTLS_ENABLED: 0,
    }),
  },
  //  Its Lambda needs Docker, and its DynamoDB a download.
  localstack: {
    runsFunctions: false,
    command: ['python', '-m', 'localstack.runtime.main'],
    async env(port, folder) {
      const dynamo = dynalite({ createTableMs: 0, updateTableMs: 0 });
      onTestFinished(() => void dynamo.close());
      process.env.AWS_ENDPOINT_URL_DYNAMODB = `http://127.0.0.1:${await listen(dynamo)}`;
      await createTable(new DynamoDBClient(), 'postern');
      return {
        GATEWAY_LISTEN: `127.0.0.1:${port}`,
        LOCALSTACK_HOST: `127.0.0.1:${port}`,
        DNS_ADDRESS: 0,
        DISABLE_EVENTS: 1,
        SKIP_SSL_CERT_DOWNLOAD: 1,
        SQS_ENDPOINT_STRATEGY: 'path',
        FILESYSTEM_ROOT: folder,
        SERVICES: 'cloudformation,iam,logs,s3,ses,sqs,ssm,sts',
      };
    },
  },
};

/** Installs the emulator from PyPI into `.cache`, starts it on loopback, and aims this process at it. */
export async function startEmulator() {
  const name = process.env.POSTERN_EMULATOR ?? 'ministack';
  const { command, env, runsFunctions } = EMULATORS[name];
  const bin = join(ROOT, '.cache', name, 'bin');
  await succeed('bash', [join(ROOT, 'test/localstack/install.sh'), name]);
  const [port, cwd] = [await freePort(), tempDir()];
  const endpoint = `http://127.0.0.1:${port}`;
  const log = openSync(join(bin, '../log'), 'w');
  const settings = await env(port, cwd);
  const { PATH, HOME } = process.env;
  // In a group of its own, so that its function workers end with it.
  const options = {
    cwd,
    detached: true,
    stdio: ['ignore', log, log],
    env: { PATH, HOME, TMPDIR: cwd, AWS_EC2_METADATA_DISABLED: 'true', ...settings },
  };
  const child = spawn(join(bin, command[0]), command.slice(1), options);
  onTestFinished(() => void process.kill(-child.pid, 'SIGKILL'));
  await until(
    async () => child.exitCode ?? expect((await fetch(`${endpoint}/_localstack/health`)).ok).toBe(true),
    60_000,
  );
  expect(child.exitCode, readFileSync(join(bin, '../log'), 'utf8').slice(-2000)).toBeNull();
  aimAt(endpoint);
  return { endpoint, runsFunctions };
}
