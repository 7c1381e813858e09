import { GetObjectCommand } from '@aws-sdk/client-s3';
import { GetParameterCommand, SSMClient } from '@aws-sdk/client-ssm';
import * as z from 'zod';
import { createS3Client, openAws, timeLimits } from '../backend/aws/index.js';
import { parseConfig } from '../config/parse.js';
import type { Config } from '../config/schema.js';
import { EmfMetrics } from '../telemetry/emf.js';
import { describe } from '../util/errors.js';
import { Runtime, type Surroundings } from './runtime.js';

const REFRESH_MS = 20_000;

/** What the stack tells each task and function. None of it is secret. */
const environment = z.object({
  POSTERN_DEPLOYMENT: z.string(),
  POSTERN_BUCKET: z.string(),
  POSTERN_TABLE: z.string(),
  POSTERN_QUEUE_PREFIX: z.string(),
  /** An SSM parameter whose value is the S3 URL of the configuration, which may be of any size. */
  POSTERN_CONFIG_PARAMETER: z.string(),
});

const published = z.object({ config: z.unknown() });

/** A runtime on AWS's stores, which follows the deployed configuration. */
export interface Deployment {
  runtime: Runtime;
  metrics: EmfMetrics;
  /** Looks for a new configuration if it has not done so lately. An invalid one never replaces a valid one. */
  refresh(): Promise<void>;
  close(): Promise<void>;
}

export async function openDeployment(surroundings: Surroundings = {}): Promise<Deployment> {
  const { env = process.env, now = Date.now, output = process.stdout } = surroundings;
  const names = environment.safeParse(env);
  if (!names.success)
    throw new Error(`These variables are not set: ${names.error.issues.map(({ path }) => path).join(', ')}`);
  const { POSTERN_BUCKET: bucket, POSTERN_TABLE: table, POSTERN_QUEUE_PREFIX: queuePrefix } = names.data;
  const ssm = new SSMClient({ requestHandler: timeLimits(3000) });
  const s3 = createS3Client(env);

  const locate = async (): Promise<string> =>
    (await ssm.send(new GetParameterCommand({ Name: names.data.POSTERN_CONFIG_PARAMETER }))).Parameter?.Value ?? '';
  const load = async (url: string): Promise<Config> => {
    const [, Bucket, Key] = /^s3:\/\/([^/]+)\/(.+)$/.exec(url) ?? [];
    const { Body } = await s3.send(new GetObjectCommand({ Bucket, Key }));
    const { config } = published.parse(JSON.parse((await Body?.transformToString()) ?? ''));
    return parseConfig(config, 'aws', () => url);
  };

  let current = await locate();
  let checkedAt = now();
  const config = await load(current);
  const metrics = new EmfMetrics(output, names.data.POSTERN_DEPLOYMENT);
  const backend = openAws({ bucket, table, queuePrefix }, env, now);
  const runtime = new Runtime({ ...surroundings, platform: 'aws', config, directory: process.cwd(), backend, metrics });
  const log = runtime.log.child('config');
  return {
    runtime,
    metrics,
    async refresh() {
      if (now() - checkedAt < REFRESH_MS) return;
      checkedAt = now();
      try {
        const latest = await locate();
        if (latest === current) return;
        runtime.reconfigure(await load(latest));
        current = latest;
        log.info('configuration reloaded');
      } catch (error) {
        log.error('configuration not reloaded', { reason: describe(error) });
      }
    },
    async close() {
      ssm.destroy();
      s3.destroy();
      await runtime.close();
    },
  };
}
