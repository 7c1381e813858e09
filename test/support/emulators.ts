import { CreateTableCommand, DynamoDBClient, waitUntilTableExists } from '@aws-sdk/client-dynamodb';
import { CreateBucketCommand, PutObjectCommand } from '@aws-sdk/client-s3';
import { CreateQueueCommand, SQSClient } from '@aws-sdk/client-sqs';
import dynalite from 'dynalite';
import { buildApp } from 'fauxqs';
import { createS3Client } from '../../lib/backend/aws/index.js';
import { deadLetterQueue, INDEXES, MAX_RECEIVES } from '../../lib/backend/backend.js';
import { randomToken } from '../../lib/util/id.js';
import { httpServer, listen } from './basics.js';

let started;

/** Starts once for each test file, and points the SDK at itself. No npm emulator has SSM, Secrets Manager or CloudFormation. */
export function emulators() {
  started ??= (async () => {
    const fauxqs = await buildApp({ logger: false }).listen({ host: '127.0.0.1', port: 0 });
    const dynamo = `http://127.0.0.1:${await listen(dynalite({ createTableMs: 0 }))}`;
    const values = new Map();
    const { url } = await httpServer(({ body }) => {
      const { Name, SecretId } = JSON.parse(body);
      const Value = values.get(Name ?? SecretId);
      if (Value === undefined)
        return { status: 400, body: { __type: 'ResourceNotFoundException', message: 'not found' } };
      return { body: Name ? { Parameter: { Value } } : { SecretString: Value } };
    });
    const stacks = await httpServer(({ body }) => {
      const output = values.get(`stack ${new URLSearchParams(String(body)).get('StackName')}`);
      const stack = `<member><Outputs><member><OutputKey>PosternEnvironment</OutputKey><OutputValue>${output}</OutputValue></member></Outputs></member>`;
      return {
        body: `<DescribeStacksResponse><DescribeStacksResult><Stacks>${output ? stack : ''}</Stacks></DescribeStacksResult></DescribeStacksResponse>`,
      };
    });
    Object.assign(process.env, {
      AWS_ENDPOINT_URL_CLOUDFORMATION: stacks.url,
      AWS_ENDPOINT_URL_S3: fauxqs,
      AWS_ENDPOINT_URL_SQS: fauxqs,
      AWS_ENDPOINT_URL_DYNAMODB: dynamo,
      AWS_ENDPOINT_URL_SSM: url,
      AWS_ENDPOINT_URL_SECRETS_MANAGER: url,
    });
    return {
      values,
      sqs: new SQSClient({ useQueueUrlAsEndpoint: false }),
      s3: createS3Client(process.env),
      dynamo: new DynamoDBClient(),
    };
  })();
  return started;
}

export async function createTable(client, TableName) {
  const keys = (partition) => [
    { AttributeName: partition, KeyType: 'HASH' },
    { AttributeName: 'sk', KeyType: 'RANGE' },
  ];
  const indexes = INDEXES.map((index) => `by_${index}`);
  await client.send(
    new CreateTableCommand({
      TableName,
      BillingMode: 'PAY_PER_REQUEST',
      AttributeDefinitions: ['pk', 'sk', ...indexes].map((AttributeName) => ({ AttributeName, AttributeType: 'S' })),
      KeySchema: keys('pk'),
      GlobalSecondaryIndexes: indexes.map((IndexName) => ({
        IndexName,
        KeySchema: keys(IndexName),
        Projection: { ProjectionType: 'KEYS_ONLY' },
      })),
    }),
  );
  await waitUntilTableExists({ client, minDelay: 0.01, maxDelay: 0.05, maxWaitTime: 10 }, { TableName });
}

/** A deployment's stores, as the stack would make them. */
export async function provision(queues, VisibilityTimeout = '600') {
  const { values, sqs, s3, dynamo } = await emulators();
  const name = `postern-${randomToken()}`;
  await Promise.all([s3.send(new CreateBucketCommand({ Bucket: name })), createTable(dynamo, name)]);
  const arnOf = (queue) => `arn:aws:sqs:us-east-1:000000000000:${name}-${queue}`;
  const addQueue = async (queue) => {
    await sqs.send(new CreateQueueCommand({ QueueName: `${name}-${deadLetterQueue(queue)}` }));
    const RedrivePolicy = JSON.stringify({
      deadLetterTargetArn: arnOf(deadLetterQueue(queue)),
      maxReceiveCount: MAX_RECEIVES,
    });
    return (
      await sqs.send(
        new CreateQueueCommand({
          QueueName: `${name}-${queue}`,
          Attributes: { RedrivePolicy, VisibilityTimeout },
        }),
      )
    ).QueueUrl;
  };
  const [url] = await Promise.all(queues.map(addQueue));
  const stores = { bucket: name, table: name, queuePrefix: url.slice(0, -queues[0].length) };
  const env = {
    POSTERN_DEPLOYMENT: 'test',
    POSTERN_BUCKET: name,
    POSTERN_TABLE: name,
    POSTERN_QUEUE_PREFIX: stores.queuePrefix,
    POSTERN_CONFIG_PARAMETER: name,
  };
  values.set(
    `stack ${name}`,
    Object.entries(env)
      .map((pair) => pair.join('='))
      .join(' '),
  );
  return {
    stores,
    addQueue,
    env,
    async publish(published) {
      const Key = `${randomToken()}.postern`;
      await s3.send(new PutObjectCommand({ Bucket: name, Key, Body: JSON.stringify(published) }));
      values.set(name, `s3://${name}/${Key}`);
    },
  };
}
