import { PUSH_QUEUE } from '../lib/backend/backend.js';
import { Deliverer } from '../lib/delivery/deliverer.js';
import { PushWorker } from '../lib/notices/push.js';
import { Worker } from '../lib/stages/worker.js';
import { type BatchHandler, batchHandler, queueOf } from './batch.js';
import { lambda, type Open } from './lambda.js';

/** One message at a time, so that the cap on invocations is a cap on connections. */
export const createHandler = (open?: Open): BatchHandler =>
  lambda((runtime, refresh) => {
    const worker = new Worker(runtime, new Deliverer(runtime).deliver);
    const deliver = batchHandler(runtime, { inParallel: false }, async (...job) => {
      // A batch for a slow upstream can outlast the configuration.
      await refresh();
      return worker.process(...job);
    });
    const pushWorker = new PushWorker(runtime);
    const push = batchHandler(runtime, { inParallel: true }, (_queue, job) => pushWorker.process(job));
    // A batch comes from one queue.
    return (event, context) =>
      event.Records.some((record) => queueOf(runtime, record) === PUSH_QUEUE)
        ? push(event, context)
        : deliver(event, context);
  }, open);

export const handler = createHandler();
