import { Annotations, CfnOutput, Duration, Fn, RemovalPolicy, Stack } from 'aws-cdk-lib';
import type { IVpc } from 'aws-cdk-lib/aws-ec2';
import { Rule, RuleTargetInput, Schedule } from 'aws-cdk-lib/aws-events';
import { LambdaFunction as LambdaTarget } from 'aws-cdk-lib/aws-events-targets';
import type { PolicyStatement } from 'aws-cdk-lib/aws-iam';
import type { Function as LambdaFunction } from 'aws-cdk-lib/aws-lambda';
import { FunctionUrlAuthType } from 'aws-cdk-lib/aws-lambda';
import { SqsEventSource } from 'aws-cdk-lib/aws-lambda-event-sources';
import { LogGroup } from 'aws-cdk-lib/aws-logs';
import { Construct } from 'constructs';
import { deliverQueue, FEEDBACK_QUEUE, PUSH_QUEUE, ROUTE_QUEUE } from '../backend/backend.js';
import { connectionsOf, smtpPort } from '../config/destinations.js';
import { type Config, type ConfigInput, destinationsOfType } from '../config/schema.js';
import { hasPushQueue } from '../ledger/push-job.js';
import { rulesVerify } from '../routing/details.js';
import { ENVIRONMENT_OUTPUT } from '../runtime/deployment.js';
import { permissionsOf, type Stage } from './permissions.js';
import { PublishedConfig } from './published-config.js';
import { addDomainIdentity, SesEvents, warnOfUnwatched } from './ses.js';
import { loadSettings } from './settings.js';
import { type StageOptions, stageFunction } from './stage-function.js';
import { type QueuePair, Stores } from './stores.js';

export interface PipelineProps {
  /** A configuration file's path, or the configuration itself. */
  config: string | ConfigInput;
  /** Needed with `aws.functions.inVpc`. */
  vpc?: IVpc | undefined;
  /**
   * Whether SES reports bounces, complaints and final delivery back.
   * @default true, if there is an SES destination
   */
  sesFeedback?: boolean | undefined;
}

const SHORT = Duration.seconds(60);
const BATCH_SIZE = 10;
const PUSH_CONCURRENCY = 5;
/** Lambda gives a function a whole CPU at 1,769 MiB, and a share of one below that. */
const MEMORY_MIB = { route: 512, sweep: 1024 };
/** S/MIME holds a message in memory many times over. */
const BUFFERING_MIB = 1536;

/** The stores, queues and functions: everything from a stored message to its outcome. */
export class Pipeline extends Construct {
  readonly config: Config;
  readonly stores: Stores;
  readonly logGroup: LogGroup;
  readonly functions: Partial<Record<Stage, LambdaFunction>> = {};
  /** What a task or function needs to find this pipeline. */
  readonly environment: Record<string, string>;
  /** Of the API and the console, with `aws.api`. */
  readonly apiUrl: string | undefined;
  readonly #published: PublishedConfig;
  readonly #configurationSet: string | undefined;

  constructor(scope: Construct, id: string, props: PipelineProps) {
    super(scope, id);
    const settings = loadSettings(props.config);
    const { config } = settings;
    this.config = config;
    this.stores = new Stores(this, 'Stores');
    this.#published = new PublishedConfig(this, 'Config', settings);
    this.logGroup = new LogGroup(this, 'Logs', {
      retention: config.aws.logDays,
      // Even after a first deploy that fails, since it holds the reason.
      removalPolicy: RemovalPolicy.RETAIN,
    });
    const routeQueue = this.stores.addQueue(ROUTE_QUEUE, SHORT);

    const wantsFeedback = props.sesFeedback ?? destinationsOfType(config, 'ses').length > 0;
    const feedbackQueue = wantsFeedback ? this.stores.addQueue(FEEDBACK_QUEUE, SHORT) : undefined;
    this.#configurationSet =
      feedbackQueue && new SesEvents(this, 'Ses', feedbackQueue.live).configurationSet.configurationSetName;
    warnOfUnwatched(this, config, wantsFeedback);
    if (config.aws.sesDomain) addDomainIdentity(this, config.aws.sesDomain, config.aws.dns);

    this.environment = {
      POSTERN_DEPLOYMENT: Stack.of(this).stackName,
      POSTERN_BUCKET: this.stores.bucket.bucketName,
      POSTERN_TABLE: this.stores.table.tableName,
      POSTERN_QUEUE_PREFIX: Fn.select(0, Fn.split(ROUTE_QUEUE, routeQueue.live.queueUrl)),
      POSTERN_CONFIG_PARAMETER: this.#published.parameter.parameterName,
    };
    const described = {
      ...this.environment,
      POSTERN_LOG_GROUP: this.logGroup.logGroupName,
      POSTERN_CONFIGURATION_SET: this.#configurationSet,
    };
    const value = Object.entries(described)
      .flatMap(([name, text]) => (text ? `${name}=${text}` : []))
      .join(' ');
    new CfnOutput(this, ENVIRONMENT_OUTPUT, { value, description: 'How the CLI finds this deployment' });

    const memorySize = Math.max(
      rulesVerify(config) ? BUFFERING_MIB : MEMORY_MIB.route,
      config.aws.functions.memory ?? 0,
    );
    feed(this.addFunction('route', { timeout: SHORT, memorySize }), routeQueue);
    if (feedbackQueue) feed(this.addFunction('feedback', { timeout: SHORT, memorySize: 256 }), feedbackQueue);
    this.#addDelivery(props.vpc);
    if (config.aws.api) this.apiUrl = this.#addApi();
    // The next run takes up what one leaves, so neither EventBridge nor Lambda need repeat it.
    const once = { retryAttempts: 0, maxEventAge: Duration.minutes(5) };
    const sweep = this.addFunction('sweep', { timeout: Duration.minutes(14), memorySize: MEMORY_MIB.sweep, ...once });
    new Rule(this, 'Schedule', {
      schedule: Schedule.rate(Duration.minutes(15)),
      targets: [new LambdaTarget(sweep, { retryAttempts: 0 })],
    });
    new Rule(this, 'QuickSchedule', {
      schedule: Schedule.rate(Duration.minutes(1)),
      targets: [new LambdaTarget(sweep, { retryAttempts: 0, event: RuleTargetInput.fromObject({ quick: true }) })],
    });
  }

  /** What the role of a stage needs. */
  permissions(stage: Stage): PolicyStatement[] {
    return permissionsOf(stage, this.stores, this.#published, this.config, this.#configurationSet);
  }

  /** @internal */
  addFunction(stage: Stage, options: StageOptions): LambdaFunction {
    const { environment, logGroup } = this;
    const lambda = stageFunction(this, stage, options, { environment, logGroup, permissions: this.permissions(stage) });
    this.functions[stage] = lambda;
    return lambda;
  }

  /** The function checks keys itself, so its URL is open. */
  #addApi(): string {
    const api = this.addFunction('api', { timeout: Duration.minutes(5), memorySize: 1024 });
    const { url } = api.addFunctionUrl({ authType: FunctionUrlAuthType.NONE });
    new CfnOutput(this, 'Console', { value: url });
    return url;
  }

  #addDelivery(vpc: IVpc | undefined): void {
    const { destinations, aws } = this.config;
    if (aws.functions.inVpc && !vpc)
      throw new Error('aws.functions.inVpc needs a VPC of yours, with NAT or endpoints: set aws.vpc');
    // The extra minute is for starting the rest of a batch, and for recording the last outcome.
    const timeout = Duration.seconds(
      Math.ceil(Math.max(...Object.values(destinations).map((each) => each.timeout)) / 1000) + 60,
    );
    const memorySize =
      aws.functions.memory ??
      (this.config.smime
        ? BUFFERING_MIB
        : Object.values(destinations).some(({ type }) => type === 'ses' || type === 'http')
          ? 768
          : 512);
    const deliver = this.addFunction('deliver', { timeout, memorySize, vpc: aws.functions.inVpc ? vpc : undefined });
    if (this.#configurationSet) deliver.addEnvironment('POSTERN_CONFIGURATION_SET', this.#configurationSet);
    if (hasPushQueue(this.config)) feed(deliver, this.stores.addQueue(PUSH_QUEUE, timeout), PUSH_CONCURRENCY);

    for (const [name, destination] of Object.entries(destinations)) {
      const queue = this.stores.addQueue(deliverQueue(name), timeout);
      feed(deliver, queue, Math.max(2, connectionsOf(destination)));
      // No rule may name a destination before its queue exists.
      this.#published.parameter.node.addDependency(queue.live);
      if (destination.type === 'mx') {
        const message = `Destination "${name}" delivers directly. AWS blocks port 25 until you ask it to lift the block, and the function needs a VPC with NAT (aws.vpc and aws.functions.inVpc), whose address must have reverse DNS.`;
        Annotations.of(this).addWarningV2(`postern:port-25-${name}`, message);
      }
      if (destination.type === 'smtp' && smtpPort(destination) === 25) {
        const message = `Destination "${name}" uses port 25, which AWS blocks towards the internet. Use 587 or 465, or a private upstream with aws.functions.inVpc.`;
        Annotations.of(this).addWarningV2(`postern:port-25-${name}`, message);
      }
    }
  }
}

function feed(lambda: LambdaFunction, { live }: QueuePair, maxConcurrency?: number): void {
  lambda.addEventSource(
    new SqsEventSource(live, { batchSize: BATCH_SIZE, reportBatchItemFailures: true, maxConcurrency }),
  );
}
