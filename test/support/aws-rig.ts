import { readFileSync } from 'node:fs';
import { ListObjectsV2Command } from '@aws-sdk/client-s3';
import { expect, onTestFinished } from 'vitest';
import { createHandler as createApi } from '../../functions/api.js';
import { createHandler as createDeliver } from '../../functions/deliver.js';
import { createHandler as createRoute } from '../../functions/route.js';
import { createHandler as createSweep } from '../../functions/sweep.js';
import { startTask } from '../../ingress/task.js';
import { S3Blobs } from '../../lib/backend/aws/blobs.js';
import { openAws } from '../../lib/backend/aws/index.js';
import { SqsQueue } from '../../lib/backend/aws/queue.js';
import { DynamoTable } from '../../lib/backend/aws/table.js';
import { parseConfig } from '../../lib/config/parse.js';
import { findSecrets } from '../../lib/config/secrets.js';
import { queuesOf } from '../../lib/ledger/jobs.js';
import { bundleHooks } from '../../lib/runtime/bundle-hooks.js';
import { openDeployment } from '../../lib/runtime/deployment.js';
import { pause } from '../../lib/util/async.js';
import { collect } from '../../lib/util/bytes.js';
import { lambdaContext, pollAsLambda } from '../../localstack/event-source.js';
import { asFunctionUrl } from './api.js';
import { emulators, provision } from './emulators.js';
import { actingAs, isGranted } from './iam.js';

/** The real ingress task and the real handlers, on emulated stores. Each poller stands for one Lambda process. */
export async function awsSide(config, surroundings, { concurrency = 2 }) {
  const deployed = await provision([...queuesOf(config), 'feedback', 'push']);
  const env = { ...process.env, ...surroundings.env, ...deployed.env, POSTERN_HOST: '127.0.0.1' };
  const { s3, sqs } = await emulators();
  const opened = [];
  const calls = [];
  onTestFinished(() =>
    expect(
      calls.filter((call) => !isGranted(call.stage, call)),
      'calls that IAM would deny',
    ).toEqual([]),
  );
  const open = async () => opened[opened.push(await openDeployment({ ...surroundings, env })) - 1];
  return {
    env,
    deployed,
    calls,
    flags: () => ['--stack', deployed.stores.bucket],
    /** A Lambda handler, to invoke by hand. */
    lambda: (stage, create) => actingAs(stage, calls, create(open)),
    /** `fetch`, as a function URL turns it into an event and back. */
    fetch: asFunctionUrl(actingAs('api', calls, createApi(open))),
    sweep: () => actingAs('sweep', calls, createSweep(open))({}, lambdaContext()),
    tick: () => actingAs('sweep', calls, createSweep(open))({ quick: true }, lambdaContext()),
    classes: { blobs: S3Blobs, queue: SqsQueue, table: DynamoTable },
    backend: openAws(deployed.stores, env, surroundings.now),
    async archived() {
      const { Contents = [] } = await s3.send(
        new ListObjectsV2Command({ Bucket: deployed.stores.bucket, Prefix: 'archive/' }),
      );
      const blobs = new S3Blobs(s3, deployed.stores.bucket);
      return Object.fromEntries(
        await Promise.all(Contents.map(async ({ Key }) => [Key, await collect(blobs.get(Key))])),
      );
    },
    async start(input) {
      await Promise.all(queuesOf(input).map(deployed.addQueue));
      await deployed.publish({
        config: { http: { port: 0 }, ...input },
        files: Object.fromEntries(
          findSecrets(parseConfig(input, 'aws'))
            .filter(({ path, ref }) => ref.file && (path[0] === 'smime' || path[2] === 'certificate'))
            .map(({ ref }) => [ref.file, readFileSync(ref.file, 'utf8')]),
        ),
        hooks: input.hooks && bundleHooks('.', input.hooks),
      });
      const halt = new AbortController();
      const queues = [...queuesOf(input), ...(input.api?.push ? ['push'] : [])];
      const pollers = queues.flatMap((queue) =>
        Array.from({ length: queue === 'route' ? 1 : concurrency }, async () => {
          const handler =
            queue === 'route'
              ? actingAs('route', calls, createRoute(open))
              : actingAs('deliver', calls, createDeliver(open));
          const source = deployed.stores.queuePrefix + queue;
          while (!halt.signal.aborted) if (!(await pollAsLambda(sqs, source, handler))) await pause(25);
        }),
      );
      const startAs = async (role, more) => {
        const deployment = await actingAs(role, calls, openDeployment)({ ...surroundings, env: { ...env, ...more } });
        const { blobs, queue, table } = deployment.runtime.backend;
        for (const store of [blobs, queue, table]) {
          const methods = Object.getPrototypeOf(store);
          for (const name of Object.getOwnPropertyNames(methods))
            store[name] = actingAs(role, calls, (...args) => methods[name].apply(store, args));
        }
        return { ...(await startTask(deployment)), refresh: deployment.refresh };
      };
      const task = await startAs('ingress');
      const readsMail = Object.values(input.listeners).some(({ protocol }) => protocol);
      const reader = readsMail ? await startAs('reader', { POSTERN_READS_MAIL: 'true' }) : undefined;
      return {
        listeners: { ...task.addresses, ...reader?.addresses },
        refresh: task.refresh,
        async stop() {
          await Promise.all([task.stop(500), reader?.stop(500)]);
          halt.abort();
          await Promise.all(pollers);
          await Promise.all(opened.splice(0).map(({ close }) => close()));
        },
      };
    },
  };
}
