import { Duration } from 'aws-cdk-lib';
import { type IMetric, Metric } from 'aws-cdk-lib/aws-cloudwatch';
import { destinationsOfType } from '../config/schema.js';
import { METRIC_NAMESPACE, type MetricName } from '../telemetry/metrics.js';
import type { Ingress } from './ingress.js';
import type { Pipeline } from './pipeline.js';

export interface AlarmPlan {
  /** A heading in the runbook. */
  section: string;
  about?: string;
  severity: 'urgent' | 'warning';
  metric: IMetric;
  threshold: number;
  periods: number;
  /** It fires below the threshold, and when there is no data. Any other fires at the threshold, and rests without data. */
  below?: true;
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
    });
  }
  for (const [about, lambda] of Object.entries(pipeline.functions)) {
    plans.push({
      section: 'Function errors',
      about,
      severity: 'warning',
      metric: lambda.metricErrors(),
      threshold: 1,
      periods: 1,
    });
  }
  const metric = ingress?.targetGroups[0]?.metrics.healthyHostCount({
    statistic: 'Maximum',
    period: Duration.minutes(1),
  });
  if (metric)
    plans.push({ section: 'No healthy ingress', severity: 'urgent', metric, threshold: 1, periods: 3, below: true });
  if (destinationsOfType(pipeline.config, 'ses').length > 0) {
    // SES reviews an account at 5% and at 0.1%.
    plans.push({
      section: 'SES bounce rate',
      severity: 'urgent',
      metric: sesRate('Bounce'),
      threshold: 0.04,
      periods: 1,
    });
    plans.push({
      section: 'SES complaint rate',
      severity: 'urgent',
      metric: sesRate('Complaint'),
      threshold: 0.0008,
      periods: 1,
    });
  }
  return plans;
}
