import { DeleteMessageCommand, ReceiveMessageCommand, type SQSClient } from '@aws-sdk/client-sqs';
import type { Context, SQSRecord } from 'aws-lambda';
import type { BatchHandler } from '../functions/batch.js';

export function lambdaContext(limitMs = 900_000): Context {
  const deadline = Date.now() + limitMs;
  return {
    functionName: 'local',
    awsRequestId: 'local',
    getRemainingTimeInMillis: () => deadline - Date.now(),
  } as Context;
}

/** One round of what Lambda's event source mapping does. False if the queue had nothing. */
export async function pollAsLambda(sqs: SQSClient, QueueUrl: string, handler: BatchHandler): Promise<boolean> {
  const { Messages = [] } = await sqs.send(
    new ReceiveMessageCommand({ QueueUrl, MaxNumberOfMessages: 10, MessageSystemAttributeNames: ['All'] }),
  );
  if (Messages.length === 0) return false;
  const Records = Messages.map((message) => ({
    messageId: message.MessageId,
    receiptHandle: message.ReceiptHandle,
    body: message.Body,
    attributes: message.Attributes,
    messageAttributes: {},
    md5OfBody: message.MD5OfBody,
    eventSource: 'aws:sqs',
    eventSourceARN: `arn:aws:sqs:us-east-1:000000000000:${QueueUrl.split('/').at(-1)}`,
    awsRegion: 'us-east-1',
  })) as SQSRecord[];
  const { batchItemFailures } = await handler({ Records }, lambdaContext());
  const done = Records.filter(
    ({ messageId }) => !batchItemFailures.some(({ itemIdentifier }) => itemIdentifier === messageId),
  );
  await Promise.all(
    done.map(({ receiptHandle }) => sqs.send(new DeleteMessageCommand({ QueueUrl, ReceiptHandle: receiptHandle }))),
  );
  return true;
}
