import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { AwsSolutionsChecks } from 'cdk-nag';
import { describe, expect, test } from 'vitest';
import { certificate, pem } from '../support/basics.js';
import { ROOT } from '../support/cli.js';
import { isGranted } from '../support/iam.js';
import { FULL_CONFIG, statementsByStage, synth } from '../support/synth.js';

const MINIMAL = {
  listeners: { a: { port: 25, allow: '10.0.0.0/8' } },
  destinations: { out: { type: 'archive' } },
  routes: [{ deliver: 'out' }],
};
const OWN_VPC = {
  ...MINIMAL,
  aws: {
    vpc: {
      id: 'vpc-0123456789abcdef0',
      zones: ['us-east-1a', 'us-east-1b'],
      subnets: ['subnet-0123456789abcdef0', 'subnet-0123456789abcdef1'],
    },
    functions: { inVpc: true },
    ingress: { image: '111122223333.dkr.ecr.us-east-1.amazonaws.com/postern:1' },
    alarms: { topicArn: 'arn:aws:sns:us-east-1:111122223333:ops' },
  },
};
const full = synth(FULL_CONFIG);
const own = synth(OWN_VPC);

test.each([
  ['everything', full],
  ["the user's VPC", own],
])('cdk-nag finds nothing in a stack with %s', (_, { app }) => {
  const { violations } = new AwsSolutionsChecks().validateScope(app);
  expect(
    violations.map(
      ({ ruleName, violatingResources }) => `${ruleName} ${violatingResources.map((each) => each.constructPath)}`,
    ),
  ).toEqual([]);
});

test('what holds mail outlives the stack, under ids that never change', () => {
  const retained = Object.entries(full.template.Resources).filter(([, { DeletionPolicy }]) =>
    DeletionPolicy?.startsWith('Retain'),
  );
  expect(retained.map(([id]) => id).sort()).toMatchInlineSnapshot(`
    [
      "PosternPipelineLogs75F664F7",
      "PosternPipelineStoresBucket410FEEC5",
      "PosternPipelineStoresTableDD849DAF",
      "PosternPipelineStoresdeadrouteB3CE2816",
      "PosternPipelineStoresroute884A6DE2",
    ]
  `);
  expect(full.ofType('S3::Bucket')[0].LifecycleConfiguration.Rules).toMatchObject([{ Prefix: 'download/' }]);
});

test('functions and queues are set up as Lambda needs', () => {
  for (const lambda of full.ofType('Lambda::Function')) {
    expect(lambda).toMatchObject({ Runtime: 'nodejs24.x', Architectures: ['arm64'], RecursiveLoop: 'Allow' });
    expect(lambda.ReservedConcurrentExecutions).toBeUndefined();
  }
  const mappings = full.ofType('Lambda::EventSourceMapping');
  for (const { EventSourceArn, FunctionName, FunctionResponseTypes } of mappings) {
    const queue = full.template.Resources[EventSourceArn['Fn::GetAtt'][0]].Properties;
    expect(queue.VisibilityTimeout).toBeGreaterThanOrEqual(
      6 * full.template.Resources[FunctionName.Ref].Properties.Timeout,
    );
    expect([FunctionResponseTypes, queue.RedrivePolicy.maxReceiveCount]).toEqual([['ReportBatchItemFailures'], 10]);
  }
  expect(mappings.flatMap(({ ScalingConfig }) => ScalingConfig?.MaximumConcurrency ?? [])).toEqual([10, 10, 2]);
});

test('the load balancer keeps client addresses, and its group follows allow', () => {
  expect(full.ofType('EC2::NatGateway')).toEqual([]);
  expect(full.ofType('ElasticLoadBalancingV2::Listener').map(({ Port }) => Port)).toEqual([587, 2525]);
  expect([full, own].map(({ ofType }) => ofType('ElasticLoadBalancingV2::LoadBalancer')[0].Scheme)).toEqual([
    'internet-facing',
    'internal',
  ]);
  for (const group of full.ofType('ElasticLoadBalancingV2::TargetGroup')) {
    expect(group.TargetGroupAttributes).toContainEqual({ Key: 'preserve_client_ip.enabled', Value: 'true' });
    expect(group).toMatchObject({ HealthCheckPath: '/healthz', HealthCheckPort: '8025' });
  }
  const rules = full.ofType('EC2::SecurityGroup').flatMap(({ SecurityGroupIngress = [] }) => SecurityGroupIngress);
  expect(rules.map(({ CidrIp, FromPort }) => `${CidrIp} ${FromPort}`)).toEqual([
    '0.0.0.0/0 587',
    '10.1.0.0/16 2525',
    '192.168.0.7/32 2525',
  ]);
  expect(
    full
      .ofType('EC2::SecurityGroupIngress')
      .map(({ FromPort }) => FromPort)
      .sort(),
  ).toEqual([10587, 2525, 8025]);
  expect(full.ofType('ECS::Service')[0].DeploymentConfiguration.DeploymentCircuitBreaker).toEqual({
    Enable: true,
    Rollback: true,
  });
});

test("with the user's VPC and topic, neither is made", () => {
  expect([own.ofType('EC2::VPC'), own.ofType('SNS::Topic')]).toEqual([[], []]);
  expect(own.ofType('Lambda::Function').filter(({ VpcConfig }) => VpcConfig)).toHaveLength(1);
});

describe('IAM', () => {
  test.each([
    ['s3:GetObject', 'Bucket/mail/x'],
    ['s3:ListBucket', 'Bucket'],
    ['ses:SendRawEmail', ':ses:::identity/example.com'],
    ['sqs:SendMessage', ':sqs:::deliver-ses'],
    ['sqs:ReceiveMessage', ':sqs:::route'],
    ['dynamodb:PutItem', 'Table', 'key'],
    ['secretsmanager:GetSecretValue', ':secretsmanager:::secret:mail/relay-AbCdEf'],
  ])('the ingress may not %s %s', (action, resource, partition) => {
    expect(isGranted('ingress', { action, resource, partition })).toBe(false);
  });

  test.each([
    ['ingress', 'secretsmanager:GetSecretValue', ':secretsmanager:::secret:mail/tls-key-AbCdEf'],
    ['ingress', 'secretsmanager:GetSecretValue', ':secretsmanager:::secret:postern/env/BILLING-AbCdEf'],
    ['deliver', 'secretsmanager:GetSecretValue', ':secretsmanager:::secret:mail/relay-AbCdEf'],
    ['deliver', 'ses:SendRawEmail', ':ses:::configuration-set/ConfigurationSet'],
    ['deliver', 'sts:AssumeRole', 'aws:iam::111122223333:role/send'],
  ])('%s may %s %s', (stage, action, resource) => {
    expect(isGranted(stage, { action, resource })).toBe(true);
  });

  test('only the sweep may delete queued mail', () => {
    const deleters = Object.entries(statementsByStage(full.template)).filter(([, all]) =>
      all.some(({ actions, resources }) => actions.includes('s3:DeleteObject') && resources.includes('Bucket/mail/*')),
    );
    expect(deleters.map(([stage]) => stage)).toEqual(['sweep']);
  });
});

test('a change of rules changes only the parameter', () => {
  const changed = synth({ ...FULL_CONFIG, routes: [{ deliver: 'relay' }] }).template.Resources;
  const different = Object.keys(changed).filter(
    (id) => JSON.stringify(changed[id]) !== JSON.stringify(full.template.Resources[id]),
  );
  expect(different.map((id) => changed[id].Type)).toEqual(['AWS::SSM::Parameter']);
});

test('a certificate is deployed, and a key never is', () => {
  const { published, template, warnings } = synth({
    ...MINIMAL,
    listeners: { a: { port: 587, tls: 'starttls', auth: 'required', certificate: certificate() } },
  });
  expect(Object.values(JSON.parse(published).files)).toEqual([pem('server.pem')]);
  expect(published + JSON.stringify(template)).not.toContain('PRIVATE KEY');
  expect(warnings).toEqual([expect.stringMatching(/server.key is not deployed. Put its value in Secrets Manager/)]);
});

test('port 25 draws a warning, and an open relay or a clash of ports is refused', () => {
  expect(full.warnings).toContainEqual(expect.stringContaining('"relay" uses port 25'));
  expect(() => synth({ ...MINIMAL, listeners: { a: { port: 25 } } })).toThrow('open relay');
  expect(() => synth({ ...MINIMAL, listeners: { a: { port: 8025, allow: '10.0.0.0/8' } } })).toThrow(
    'a port of its own',
  );
});

test('every dead-letter queue has an alarm, and every alarm a section of the runbook', () => {
  const alarms = full.ofType('CloudWatch::Alarm');
  const headings = readFileSync(join(ROOT, 'docs/runbook.md'), 'utf8')
    .match(/(?<=^## ).*/gm)
    .map((text) => text.toLowerCase().replaceAll(' ', '-'));
  for (const { AlarmDescription, AlarmActions } of alarms) {
    expect(headings).toContain(AlarmDescription.split('#')[1]);
    expect(AlarmActions).toHaveLength(1);
  }
  const watched = alarms
    .filter(({ MetricName }) => MetricName === 'ApproximateNumberOfMessagesVisible')
    .map(({ Dimensions }) => Dimensions[0].Value['Fn::GetAtt'][0]);
  const dead = full
    .ofType('SQS::Queue')
    .flatMap(({ RedrivePolicy }) => RedrivePolicy?.deadLetterTargetArn['Fn::GetAtt'][0] ?? []);
  expect([watched.length, watched.sort()]).toEqual([5, dead.sort()]);
});
