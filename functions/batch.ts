// Turns a batch of SQS records into jobs for the worker.

import { BatchProcessor, EventType, processPartialResponse } from '@aws-lambda-powertools/batch';
import type { SQSBatchResponse, SQSEvent, SQSRecord } from 'aws-lambda';
import { type Received, retryDelay } from '../lib/backend/backend.js';
import type { Runtime } from '../lib/runtime/runtime.js';
import type { HasTime } from '../lib/util/async.js';
import type { Handler } from './lambda.js';

export type BatchHandler = Handler<SQSEvent, SQSBatchResponse>;

/** True if the job is done with. */
type Process = (queue: string, job: Received, hasTime: HasTime) => Promise<boolean>;

/** The name that we know a record's queue by, which is the end of its ARN. */
export function queueOf({ env }: Runtime, { eventSourceARN }: SQSRecord): string {
  const prefix = env.POSTERN_QUEUE_PREFIX?.split('/').at(-1) ?? '';
  return eventSourceARN.slice(eventSourceARN.lastIndexOf(':') + 1 + prefix.length);
}

/** Works through a batch of jobs, and tells Lambda which of them failed. */
export function batchHandler(
  runtime: Runtime,
  { inParallel }: { inParallel: boolean },
  process: Process,
): BatchHandler {
  return (event, context) => {
    const handle = async (record: SQSRecord): Promise<void> => {
      const { body, receiptHandle, attributes } = record;
      const queue = queueOf(runtime, record);
      const job = { body, receipt: receiptHandle, receives: Number(attributes.ApproximateReceiveCount) };
      if (await process(queue, job, (ms) => context.getRemainingTimeInMillis() > ms)) return;
      // Otherwise it would stay hidden for six times the function's time limit.
      await runtime.backend.queue.release(queue, job.receipt, retryDelay(job));
      throw new Error('the job failed');
    };
    // A function that throws is given less concurrency, which a few bad jobs should not cost.
    const options = { context, processInParallel: inParallel, throwOnFullBatchFailure: false };
    return processPartialResponse(event, handle, new BatchProcessor(EventType.SQS), options);
  };
}
