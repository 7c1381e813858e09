import { DeleteMessageCommand, ReceiveMessageCommand } from '@aws-sdk/client-sqs';

export function lambdaContext(limitMs = 900_000) {
  const deadline = Date.now() + limitMs;
  return { functionName: 'test', awsRequestId: 'request', getRemainingTimeInMillis: () => deadline - Date.now() };
}

/** One round of what an event source mapping does. False if the queue had nothing. */
export async function pollAsLambda(sqs, { url: QueueUrl, arn, hideSeconds = 600 }, handler) {
  const input = {
    QueueUrl,
    MaxNumberOfMessages: 10,
    VisibilityTimeout: hideSeconds,
    MessageSystemAttributeNames: ['All'],
  };
  const { Messages = [] } = await sqs.send(new ReceiveMessageCommand(input));
  if (Messages.length === 0) return false;
  const Records = Messages.map((message) => ({
    messageId: message.MessageId,
    receiptHandle: message.ReceiptHandle,
    body: message.Body,
    attributes: message.Attributes,
    messageAttributes: {},
    md5OfBody: message.MD5OfBody,
    eventSource: 'aws:sqs',
    eventSourceARN: arn,
    awsRegion: 'us-east-1',
  }));
  const { batchItemFailures } = await handler({ Records }, lambdaContext());
  const done = Records.filter(
    ({ messageId }) => !batchItemFailures.some(({ itemIdentifier }) => itemIdentifier === messageId),
  );
  await Promise.all(
    done.map(({ receiptHandle }) => sqs.send(new DeleteMessageCommand({ QueueUrl, ReceiptHandle: receiptHandle }))),
  );
  return true;
}
