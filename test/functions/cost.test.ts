import { DynamoDBClient } from '@aws-sdk/client-dynamodb';
import { expect, test, vi } from 'vitest';
import { rig } from '../support/rig.js';
import { strictSes } from '../support/strict-ses.js';

// docs/performance.md works out the cost of a million messages from these counts.
test('what one message to one recipient costs on AWS', async () => {
  const gateway = await rig('aws', { to: (await strictSes()).destination }, { concurrency: 1 });
  const data = 'From: App <app@example.com>\r\nSubject: Your receipt for December\r\n\r\nHi.\r\n';
  await gateway.outcomes({ job_id: await gateway.send({ data }) });
  await gateway.drained();
  const [calls, lines] = [gateway.calls.length, gateway.lines.length];
  const send = vi.spyOn(DynamoDBClient.prototype, 'send');
  await gateway.outcomes({ job_id: await gateway.send({ data }) });
  await gateway.drained();

  const counts = {};
  // A destination's health is read at most every three seconds, and the configuration every twenty.
  for (const { action, partition } of gateway.calls.slice(calls)) {
    if (!partition?.startsWith('destination#') && !action.startsWith('ssm')) counts[action] = (counts[action] ?? 0) + 1;
  }
  expect(counts).toEqual({
    's3:PutObject': 1,
    's3:GetObject': 1,
    'sqs:SendMessage': 2,
    'dynamodb:PutItem': 3,
    'dynamodb:GetItem': 1,
    'ses:SendRawEmail': 1,
  });
  const items = send.mock.calls.flatMap(([{ input }]) => input.Item ?? []);
  const sizes = items.map((item) =>
    Object.entries(item).reduce((sum, [name, value]) => sum + name.length + Object.values(value)[0].length, 0),
  );
  // A write is charged by the kilobyte. SES's own ids are 110 bytes longer than the test server's, in all.
  expect(Math.max(...sizes) + 110).toBeLessThanOrEqual(1024);
  expect(gateway.lines.slice(lines).join('').length).toBeLessThanOrEqual(2048);
});
