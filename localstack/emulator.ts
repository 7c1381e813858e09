import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import * as z from 'zod';
import { isLoopback } from '../lib/config/networks.js';

const COMPOSE_FILE = fileURLToPath(new URL('../../localstack/compose.yaml', import.meta.url));
const health = z.object({ services: z.record(z.string(), z.string()) });

export interface Emulator {
  /** What `app.ts` must leave out. */
  lacks: string[];
  /** Lists what SES was sent. */
  sesUrl: string;
}

/** Aims this process and its children at the emulator, and away from any real account. */
export function aimAt(endpoint: string): void {
  if (!isLoopback(new URL(endpoint).hostname)) throw new Error(`${endpoint} is not on this machine`);
  for (const name of ['AWS_PROFILE', 'AWS_SESSION_TOKEN']) delete process.env[name];
  Object.assign(process.env, {
    AWS_ENDPOINT_URL: endpoint,
    AWS_ENDPOINT_URL_S3: endpoint,
    AWS_ACCESS_KEY_ID: 'test',
    AWS_SECRET_ACCESS_KEY: 'test',
    AWS_REGION: 'us-east-1',
    AWS_EC2_METADATA_DISABLED: 'true',
    AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED: 'true',
    CDK_DISABLE_CLI_TELEMETRY: 'true',
  });
}

/** Uses the emulator that is running, or else starts LocalStack from the compose file. */
export async function findEmulator(endpoint: string): Promise<Emulator> {
  const ask = (path: string): Promise<Response> => fetch(`${endpoint}/${path}`);
  const answer = await ask('_localstack/health').catch(() => {
    try {
      execFileSync('docker', ['compose', '--file', COMPOSE_FILE, 'up', '--wait'], { stdio: 'inherit' });
    } catch {
      throw new Error(`Nothing answers at ${endpoint}, and Docker could not start LocalStack. See docs/localstack.md.`);
    }
    return ask('_localstack/health');
  });
  const { services } = health.parse(await answer.json());
  if ((await ask('_ministack/health')).ok) return { lacks: [], sesUrl: `${endpoint}/_ministack/ses/messages` };
  const absent = /available|running/.test(services.dynamodb ?? '') ? [] : ['dynamodb'];
  return { lacks: ['ses-events', ...absent], sesUrl: `${endpoint}/_aws/ses` };
}
