import { Stack } from 'aws-cdk-lib';
import { PolicyStatement } from 'aws-cdk-lib/aws-iam';
import { deadLetterQueue, deliverQueue, PUSH_QUEUE, ROUTE_QUEUE } from '../backend/backend.js';
import { listenersOf } from '../config/references.js';
import { type Config, destinationsOfType } from '../config/schema.js';
import { DOWNLOAD_FOLDER, MAIL_FOLDER } from '../ledger/locations.js';
import { MAILBOX_FOLDERS } from '../mailbox/letters.js';
import { SNAPSHOT_FOLDER } from '../mailbox/snapshot.js';
import { rulesVerify } from '../routing/details.js';
import type { PublishedConfig } from './published-config.js';
import { sendsElsewhere } from './ses.js';
import type { Stores } from './stores.js';

export type Stage = 'ingress' | 'reader' | 'route' | 'deliver' | 'feedback' | 'sweep' | 'api';

const allow = (
  service: string,
  actions: string[],
  resources: string[],
  conditions?: Record<string, unknown>,
): PolicyStatement =>
  new PolicyStatement({ actions: actions.map((action) => `${service}:${action}`), resources, conditions });

function sesStatements(stack: Stack, config: Config, ownSet: string | undefined): PolicyStatement[] {
  return destinationsOfType(config, 'ses').map((settings) => {
    const { roleArn, region, identityArn } = settings;
    // Where we name no set, SES applies the identity's default one, and checks our right to that.
    const configurationSet = settings.configurationSet ?? ((!sendsElsewhere(stack, settings) && ownSet) || '*');
    if (roleArn) return allow('sts', ['AssumeRole'], [roleArn]);
    const arn = (resource: string, resourceName: string): string =>
      stack.formatArn({ service: 'ses', region, resource, resourceName });
    // SES checks the identity of each sender, and in the sandbox of each recipient too, and the configuration set.
    const resources = [arn('identity', '*'), identityArn, arn('configuration-set', configurationSet)];
    return allow(
      'ses',
      ['SendEmail', 'SendRawEmail'],
      resources.filter((resource) => resource !== undefined),
    );
  });
}

/** What the ingress needs to check a login upstream: never the destination's own password. */
const passThroughTls = ({ listeners, destinations }: Config): unknown[] =>
  Object.values(listeners).flatMap(({ passThrough }) => {
    const destination = destinations[passThrough?.destination ?? ''];
    return destination?.type === 'smtp' ? [destination.ca, destination.certificate] : [];
  });

const loginTo = (destination: Config['destinations'][string] | undefined): unknown[] =>
  destination?.type === 'smtp' ? [destination.ca, destination.certificate, destination.auth] : [];

/** What each stage may do, beyond taking jobs from its own queue. A test holds this against the calls really made. */
export function permissionsOf(
  stage: Stage,
  stores: Stores,
  published: PublishedConfig,
  config: Config,
  configurationSet?: string,
): PolicyStatement[] {
  const { bucket, table } = stores;
  const objects = (actions: string[], ...folders: string[]): PolicyStatement =>
    allow(
      's3',
      actions,
      folders.map((folder) => bucket.arnForObjects(`${folder}/*`)),
    );
  const items = (actions: string[], ...partitions: string[]): PolicyStatement =>
    allow(
      'dynamodb',
      actions,
      [table.tableArn],
      partitions.length > 0 ? { 'ForAllValues:StringLike': { 'dynamodb:LeadingKeys': partitions } } : undefined,
    );
  const queues = (actions: string[], ...names: string[]): PolicyStatement =>
    allow(
      'sqs',
      actions,
      names.map((name) => stores.queueArn(name)),
    );
  // Without this, S3 answers 403 for a key that is merely missing.
  const listing = allow('s3', ['ListBucket'], [bucket.bucketArn]);
  const everyQueue = [ROUTE_QUEUE, deliverQueue('*'), deadLetterQueue('*')];
  const worker = [
    objects(['GetObject', 'PutObject'], MAIL_FOLDER),
    listing,
    items(['GetItem', 'PutItem', 'Query'], 'msg#*'),
    items(['DeleteItem'], 'login#*'),
    items(['PutItem', 'BatchWriteItem'], 'ref#*'),
    queues(['SendMessage'], ...everyQueue),
  ];

  const review = [
    allow('dynamodb', ['Query'], [table.tableArn, `${table.tableArn}/index/*`]),
    queues(['GetQueueAttributes'], ...everyQueue),
    queues(['ReceiveMessage', 'DeleteMessage', 'ChangeMessageVisibility'], deadLetterQueue('*')),
  ];
  const mailboxes = [
    objects(['GetObject', 'PutObject', 'DeleteObject'], ...Object.values(MAILBOX_FOLDERS), SNAPSHOT_FOLDER),
    items(['GetItem', 'PutItem', 'DeleteItem', 'Query'], 'box#*', 'mailbox#*'),
  ];
  const rights = items(['GetItem'], 'key', 'box', 'box-deleted', 'person', 'access-ended');
  const addresses = items(['GetItem', 'Query'], 'box', 'box-deleted', 'alias');
  const logins = [items(['PutItem'], 'key-used'), items(['GetItem', 'UpdateItem'], 'lockout#*')];
  const verification = rulesVerify(config) ? [config.smime?.ca, config.smime?.identities] : [];
  switch (stage) {
    case 'ingress':
      return [
        ...published.statements(
          listenersOf(config, 'ingress'),
          config.users,
          config.srs,
          passThroughTls(config),
          Object.values(config.listeners).map(({ askDestination = '' }) =>
            loginTo(config.destinations[askDestination]),
          ),
        ),
        queues(['GetQueueAttributes'], ROUTE_QUEUE, deliverQueue('*')),
        rights,
        addresses,
        items(['GetItem'], 'destination#*'),
        items(['PutItem'], 'refused'),
        ...logins,
        items(['PutItem', 'DeleteItem'], 'login#*'),
        objects(['PutObject'], MAIL_FOLDER),
        queues(['SendMessage'], ROUTE_QUEUE),
        items(['GetItem', 'PutItem'], 'msg#*', 'rate#*'),
      ];
    case 'reader':
      return [...published.statements(listenersOf(config, 'reader')), rights, ...logins, listing, ...mailboxes];
    case 'route':
      return [...published.statements(verification), ...worker, addresses];
    case 'deliver':
      return [
        ...published.statements(
          config.destinations,
          config.dkim,
          config.smime,
          config.srs,
          Object.values(config.listeners).map(({ passThrough }) => passThrough),
        ),
        rights,
        addresses,
        items(['GetItem'], 'login#*', 'session', 'start-link'),
        items(['PutItem'], 'box'),
        queues(['SendMessage'], PUSH_QUEUE),
        items(
          ['GetItem', 'PutItem', 'UpdateItem', 'DeleteItem', 'Query'],
          'destination#*',
          'quota#*',
          'slot#*',
          'oauth#*',
          'suppressed#*',
        ),
        ...worker,
        objects(['PutObject'], 'archive'),
        ...mailboxes,
        items(['GetItem', 'PutItem', 'UpdateItem'], 'uid#*'),
        ...sesStatements(Stack.of(stores), config, configurationSet),
      ];
    case 'feedback':
      return [...published.statements(), items(['GetItem', 'PutItem'], 'msg#*', 'suppressed#*')];
    case 'api':
      return [
        ...published.statements(config.srs, config.api, verification),
        ...worker,
        ...mailboxes,
        objects(['GetObject', 'PutObject'], DOWNLOAD_FOLDER),
        items(
          ['GetItem', 'PutItem', 'DeleteItem', 'Query'],
          'key',
          'key-used',
          'box',
          'box-deleted',
          'alias',
          'person',
          'access-ended',
          'session',
          'ticket#*',
          'refused',
          'destination#*',
          'suppressed#*',
          'rate#*',
        ),
        items(['GetItem'], 'quota#*', 'ref#*'),
        ...review,
        // CloudWatch cannot limit this to some metrics.
        allow('cloudwatch', ['GetMetricData'], ['*']),
      ];
    case 'sweep':
      return [
        ...published.statements(),
        ...worker,
        objects(['DeleteObject'], MAIL_FOLDER, MAILBOX_FOLDERS.expiring),
        items(['GetItem', 'PutItem', 'DeleteItem'], 'destination#*', 'deployed'),
        ...review,
      ];
  }
}
