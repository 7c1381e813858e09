import { ListObjectsV2Command } from '@aws-sdk/client-s3';
import { createHandler as createDeliver } from '../../functions/deliver.js';
import { createHandler as createRoute } from '../../functions/route.js';
import { startTask } from '../../ingress/task.js';
import { S3Blobs } from '../../lib/backend/aws/blobs.js';
import { openAws } from '../../lib/backend/aws/index.js';
import { SqsQueue } from '../../lib/backend/aws/queue.js';
import { DynamoTable } from '../../lib/backend/aws/table.js';
import { queuesOf } from '../../lib/delivery/sweep.js';
import { openDeployment } from '../../lib/runtime/deployment.js';
import { pause } from '../../lib/util/async.js';
import { collect } from '../../lib/util/bytes.js';
import { emulators, provision } from './emulators.js';
import { pollAsLambda } from './lambda-poller.js';

/** The real ingress task and the real handlers, on emulated stores. Each poller stands for one Lambda process. */
export async function awsSide(config, surroundings, { concurrency = 2 }) {
  const deployed = await provision(queuesOf(config));
  const env = { ...process.env, ...surroundings.env, ...deployed.env, POSTERN_HOST: '127.0.0.1' };
  const { s3, sqs } = await emulators();
  const opened = [];
  const open = async () => opened[opened.push(await openDeployment({ ...surroundings, env })) - 1];
  return {
    env,
    deployed,
    open,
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
      await deployed.publish({ config: { http: { port: 0 }, ...input } });
      const halt = new AbortController();
      const pollers = queuesOf(input).flatMap((queue) =>
        Array.from({ length: queue === 'route' ? 1 : concurrency }, async () => {
          const handler = (queue === 'route' ? createRoute : createDeliver)(open);
          const source = { url: deployed.stores.queuePrefix + queue, arn: deployed.arnOf(queue) };
          while (!halt.signal.aborted) if (!(await pollAsLambda(sqs, source, handler))) await pause(25);
        }),
      );
      const task = await startTask(await openDeployment({ ...surroundings, env }));
      return {
        listeners: task.addresses,
        async stop() {
          await task.stop(500);
          halt.abort();
          await Promise.all(pollers);
          await Promise.all(opened.splice(0).map(({ close }) => close()));
        },
      };
    },
  };
}
