import {
  ChangeMessageVisibilityCommand,
  DeleteMessageCommand,
  GetQueueAttributesCommand,
  ReceiveMessageCommand,
  SendMessageBatchCommand,
  SendMessageCommand,
  type SQSClient,
} from '@aws-sdk/client-sqs';
import { inGroups } from '../../util/async.js';
import type { Depth, Queue, Received } from '../backend.js';

const MAX_BATCH = 10;
const MAX_DELAY_SECONDS = 900;
/** A batch may hold 1 MiB in all. */
const MAX_BATCHED_BYTES = 100 * 1024;
const DEPTH_ATTRIBUTES = [
  'ApproximateNumberOfMessages',
  'ApproximateNumberOfMessagesDelayed',
  'ApproximateNumberOfMessagesNotVisible',
] as const;

const seconds = (ms: number): number => Math.min(MAX_DELAY_SECONDS, Math.ceil(Math.max(0, ms) / 1000));

export class SqsQueue implements Queue {
  readonly #client: SQSClient;
  readonly #urlPrefix: string;

  /** A queue's URL is the prefix and its name. */
  constructor(client: SQSClient, urlPrefix: string) {
    this.#client = client;
    this.#urlPrefix = urlPrefix;
  }

  async send(queue: string, bodies: string[], delayMs = 0): Promise<void> {
    const QueueUrl = this.#urlPrefix + queue;
    const DelaySeconds = seconds(delayMs);
    const batchSize = bodies.every((body) => Buffer.byteLength(body) <= MAX_BATCHED_BYTES) ? MAX_BATCH : 1;
    for (const group of inGroups(bodies, batchSize)) {
      if (group.length === 1) {
        await this.#client.send(new SendMessageCommand({ QueueUrl, DelaySeconds, MessageBody: group[0] }));
        continue;
      }
      const Entries = group.map((MessageBody, index) => ({ Id: String(index), MessageBody, DelaySeconds }));
      const { Failed: [failure] = [] } = await this.#client.send(new SendMessageBatchCommand({ QueueUrl, Entries }));
      if (failure) throw new Error(`SQS refused a job for ${queue}: ${failure.Code} ${failure.Message ?? ''}`);
    }
  }

  async receive(queue: string, most: number, hideMs: number, wait?: AbortSignal): Promise<Received[]> {
    const command = new ReceiveMessageCommand({
      QueueUrl: this.#urlPrefix + queue,
      MaxNumberOfMessages: Math.min(most, MAX_BATCH),
      VisibilityTimeout: Math.ceil(hideMs / 1000),
      // With no wait at all, SQS asks only some of its servers and can miss jobs.
      WaitTimeSeconds: wait ? 2 : 1,
      MessageSystemAttributeNames: ['ApproximateReceiveCount'],
    });
    // The request is not aborted, since a job that SQS hands to a closed connection stays hidden.
    const { Messages = [] } = await this.#client.send(command);
    return Messages.map(({ Body = '', ReceiptHandle = '', Attributes }) => ({
      body: Body,
      receipt: ReceiptHandle,
      receives: Number(Attributes?.ApproximateReceiveCount ?? 1),
    }));
  }

  async acknowledge(queue: string, receipt: string): Promise<void> {
    await this.#client.send(new DeleteMessageCommand({ QueueUrl: this.#urlPrefix + queue, ReceiptHandle: receipt }));
  }

  async release(queue: string, receipt: string, delayMs: number): Promise<void> {
    const input = { QueueUrl: this.#urlPrefix + queue, ReceiptHandle: receipt, VisibilityTimeout: seconds(delayMs) };
    await this.#client.send(new ChangeMessageVisibilityCommand(input));
  }

  async depth(queue: string): Promise<Depth> {
    const input = { QueueUrl: this.#urlPrefix + queue, AttributeNames: [...DEPTH_ATTRIBUTES] };
    const { Attributes } = await this.#client.send(new GetQueueAttributesCommand(input));
    return { jobs: DEPTH_ATTRIBUTES.reduce((sum, name) => sum + Number(Attributes?.[name] ?? 0), 0) };
  }
}
