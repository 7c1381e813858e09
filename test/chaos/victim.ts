// The product's own code, in a process that the rig kills, on stores that misbehave. SIGUSR2 ends the misbehaviour.

import { isMainThread, threadId, workerData } from 'node:worker_threads';
import { SQSClient } from '@aws-sdk/client-sqs';
import { createHandler as createDeliver } from '../../functions/deliver.js';
import { createHandler as createRoute } from '../../functions/route.js';
import { createHandler as createSweep } from '../../functions/sweep.js';
import { startTask } from '../../ingress/task.js';
import { S3Blobs } from '../../lib/backend/aws/blobs.js';
import { SqsQueue } from '../../lib/backend/aws/queue.js';
import { DynamoTable } from '../../lib/backend/aws/table.js';
import { EmbeddedBlobs } from '../../lib/backend/embedded/blobs.js';
import { EmbeddedQueue } from '../../lib/backend/embedded/queue.js';
import { EmbeddedTable } from '../../lib/backend/embedded/table.js';
import { openDeployment } from '../../lib/runtime/deployment.js';
import { pause } from '../../lib/util/async.js';
import { lambdaContext, pollAsLambda } from '../../localstack/event-source.js';
import { Gateway } from '../../standalone/gateway.js';
import { SharedOutput } from '../../standalone/shared-output.js';
import { dice } from './dice.js';

const { role, seed, config, dataDir, queues, calmly } = JSON.parse(process.env.VICTIM);
const output = new SharedOutput(workerData?.outputLock);
const otherThread = new BroadcastChannel('calm');
const { roll, pick } = dice(seed + threadId);
let calm = calmly;
process.on('SIGUSR2', () => {
  calm = true;
  otherThread.postMessage('calm');
});
otherThread.onmessage = () => {
  calm = true;
};
const strikes = (chance) => !calm && roll() < chance;
function note(fault) {
  output.write(`${JSON.stringify({ message: 'fault', fault })}\n`);
  output.flush();
}

async function misbehave(call) {
  const fault = pick('store fails', 'store stalls', 'store loses its reply');
  note(fault);
  if (fault === 'store stalls') return pause(roll() * 2500).then(call);
  if (fault === 'store loses its reply') await call();
  throw new Error(fault);
}

for (const { prototype } of [EmbeddedBlobs, EmbeddedQueue, EmbeddedTable, S3Blobs, SqsQueue, DynamoTable]) {
  for (const name of ['get', 'put', 'add', 'query', 'delete', 'send', 'acknowledge', 'release'].filter(
    (name) => prototype[name],
  )) {
    const real = prototype[name];
    prototype[name] = function (...args) {
      if (name === 'get' && prototype.list)
        return strikes(0.005) ? brokenStream(real.apply(this, args)) : real.apply(this, args);
      if (name === 'send' && strikes(0.03)) return sendBadly((delay) => real.call(this, args[0], args[1], delay));
      return strikes(0.005) ? misbehave(() => real.apply(this, args)) : real.apply(this, args);
    };
  }
}

async function* brokenStream(bytes) {
  note('read breaks off');
  for await (const chunk of bytes) {
    yield chunk.subarray(0, chunk.length / 2);
    break;
  }
  throw new Error('the read broke off');
}

/** A delay also puts a job out of order. */
async function sendBadly(send) {
  const copies = pick(1, 2, 3);
  note(copies > 1 ? 'job duplicated' : 'job delayed');
  await Promise.all(Array.from({ length: copies }, () => send(pick(0, 0, 2000 * roll()))));
}

/** Lambda ends a function that is out of time by killing its process. */
const underLambda = (handler) => async (event, context) => {
  const timeOut = () => {
    note('function times out');
    process.kill(process.pid, 'SIGKILL');
  };
  const timer = strikes(0.002) ? setTimeout(timeOut, 50 * roll()) : undefined;
  const answer = await handler(event, context);
  clearTimeout(timer);
  if (answer.batchItemFailures.length > 0 && answer.batchItemFailures.length < event.Records.length)
    note('batch half fails');
  return answer;
};

if (!isMainThread) {
  setInterval(() => {
    if (!strikes(0.02)) return;
    note('thread killed');
    process.exit(1);
  }, 200);
  await import('../../bin/delivery-thread.js');
} else if (role === 'standalone') {
  const onDeath = () => process.kill(process.pid, 'SIGKILL');
  await new Gateway({ config, dataDir, output }, { entry: new URL(import.meta.url), output, onDeath }).start();
} else if (role === 'ingress') await startTask(await openDeployment());
else {
  const sqs = new SQSClient({ useQueueUrlAsEndpoint: false });
  for (const queue of queues.flatMap((name) => Array(3).fill(name))) {
    const handler = underLambda(queue === 'route' ? createRoute() : createDeliver());
    void (async () => {
      for (;;)
        if (!(await pollAsLambda(sqs, process.env.POSTERN_QUEUE_PREFIX + queue, handler).catch(() => false)))
          await pause(200);
    })();
  }
  const sweep = createSweep();
  // As on AWS, every fifteenth sweep is a full one.
  let sweeps = 0;
  setInterval(() => sweep({ quick: ++sweeps % 15 !== 0 }, lambdaContext()).catch(() => {}), 5000);
  console.log(JSON.stringify({ message: 'started' }));
}
