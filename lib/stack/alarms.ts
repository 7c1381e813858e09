import { Duration } from 'aws-cdk-lib';
import { type IMetric, Metric } from 'aws-cdk-lib/aws-cloudwatch';
import { FEEDBACK_QUEUE, PUSH_QUEUE } from '../backend/backend.js';
import { destinationsOfType } from '../config/schema.js';
import { METRIC_NAMESPACE, type MetricName } from '../telemetry/metrics.js';
import type { Ingress } from './ingress.js';
import type { Pipeline } from './pipeline.js';

export interface AlarmPlan {
  /** A heading in the runbook. */
  section: string;
  about?: string | undefined;
  severity: 'urgent' | 'warning';
  metric: IMetric;
  threshold: number;
  periods: number;
  /** It fires below the threshold, and when there is no data. Any other fires at the threshold, and rests without data. */
  below?: true;
  /** With no data, it stays as it is. */
  sparse?: true;
  /** Another alarm tells of the same trouble a little later, so the lean shape does without it. */
  optional?: boolean;
}

export function posternMetric({ environment }: Pipeline, metricName: MetricName, statistic = 'Sum'): Metric {
  const dimensionsMap = { service: environment.POSTERN_DEPLOYMENT ?? '' };
  return new Metric({
    namespace: METRIC_NAMESPACE,
    metricName,
    dimensionsMap,
    statistic,
  });
}

export const sesRate = (name: 'Bounce' | 'Complaint'): Metric =>
  new Metric({
    namespace: 'AWS/SES',
    metricName: `Reputation.${name}Rate`,
    statistic: 'Maximum',
    period: Duration.hours(1),
  });

export function planAlarms(pipeline: Pipeline, ingress: Ingress | undefined): AlarmPlan[] {
  const plans: AlarmPlan[] = [
    {
      section: 'Sustained deferrals',
      severity: 'warning',
      metric: posternMetric(pipeline, 'Deferred').with({ period: Duration.minutes(15) }),
      threshold: 5,
      periods: 4,
      optional: true,
    },
    {
      section: 'Destination faults',
      severity: 'urgent',
      metric: posternMetric(pipeline, 'DestinationFaults').with({ period: Duration.minutes(15) }),
      threshold: 3,
      periods: 1,
    },
    {
      section: 'Job failures',
      severity: 'warning',
      metric: posternMetric(pipeline, 'JobFailures'),
      threshold: 5,
      periods: 1,
      optional: true,
    },
    {
      section: 'Store failures',
      severity: 'urgent',
      metric: posternMetric(pipeline, 'StoreFailures'),
      threshold: 3,
      periods: 1,
    },
  ];
  for (const [about, { live, dead }] of pipeline.stores.queues) {
    // A notification that is late or lost needs nobody.
    if (about === PUSH_QUEUE) continue;
    // NumberOfMessagesSent would miss the jobs that SQS moves itself.
    plans.push({
      section: 'Dead letters',
      about,
      severity: 'urgent',
      metric: dead.metricApproximateNumberOfMessagesVisible(),
      threshold: 1,
      periods: 1,
    });
    // A job that waits for its retry is sent anew every 15 minutes, so none is old unless it is stuck.
    plans.push({
      section: 'Oldest job',
      about,
      severity: 'warning',
      metric: live.metricApproximateAgeOfOldestMessage(),
      threshold: 1800,
      periods: 2,
      optional: about === FEEDBACK_QUEUE,
    });
  }
  const functions = { ...pipeline.functions, ...(ingress?.dnsFunction && { dns: ingress.dnsFunction }) };
  for (const [about, lambda] of Object.entries(functions)) {
    const common = { about, severity: 'warning', threshold: 1, periods: 1 } as const;
    // The others' trouble shows as old jobs or dead letters.
    const optional = about !== 'sweep' && about !== 'dns';
    plans.push({ section: 'Function errors', metric: lambda.metricErrors(), ...common, optional });
    const carriesMail = about === 'route' || about === 'deliver';
    plans.push({ section: 'Function throttles', metric: lambda.metricThrottles(), ...common, optional: !carriesMail });
  }
  const eachMinute = { period: Duration.minutes(1) };
  for (const [index, service] of ingress?.services.entries() ?? []) {
    const about = index > 0 ? `service ${index + 1}` : undefined;
    // Each running task reports its load once a minute.
    const metric =
      ingress?.probes[index]?.metrics.healthyHostCount({
        statistic: 'Maximum',
        ...eachMinute,
      }) ?? service.metricCpuUtilization({ statistic: 'SampleCount', ...eachMinute });
    plans.push({
      section: 'No healthy ingress',
      about,
      severity: 'urgent',
      metric,
      threshold: 1,
      periods: 3,
      below: true,
    });
  }
  if (destinationsOfType(pipeline.config, 'ses').length > 0) {
    // SES reviews an account at 5% and at 0.1%.
    plans.push({
      section: 'SES bounce rate',
      severity: 'urgent',
      metric: sesRate('Bounce'),
      threshold: 0.04,
      sparse: true,
      periods: 1,
    });
    plans.push({
      section: 'SES complaint rate',
      severity: 'urgent',
      metric: sesRate('Complaint'),
      threshold: 0.0008,
      sparse: true,
      periods: 1,
    });
  }
  return plans.filter(({ optional }) => !optional || pipeline.config.aws.ingress.loadBalancer);
}
