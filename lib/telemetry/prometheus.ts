import type { MetricName, MetricSink } from './metrics.js';

const DELAY_BUCKETS_S = [0.1, 0.5, 1, 5, 30, 300, 3600, 86_400];

const COUNTERS: Record<Exclude<MetricName, 'Delay'>, [name: string, labels?: string]> = {
  Connections: ['connections'],
  Accepted: ['accepted'],
  Refused: ['refused'],
  StoreFailures: ['store_failures'],
  Delivered: ['outcomes', '{status="delivered"}'],
  Deferred: ['outcomes', '{status="deferred"}'],
  Bounced: ['outcomes', '{status="bounced"}'],
  Dropped: ['outcomes', '{status="dropped"}'],
  DeadLettered: ['dead_lettered'],
  DestinationFaults: ['destination_faults'],
  JobFailures: ['job_failures'],
};

/** Metrics since the process began, in Prometheus's text format. */
export class PrometheusMetrics implements MetricSink {
  readonly #counts = new Map<string, number>();
  readonly #delays = { buckets: DELAY_BUCKETS_S.map((bound) => ({ bound, count: 0 })), count: 0, sum: 0 };

  add(name: MetricName, value: number): void {
    if (name !== 'Delay') {
      this.#counts.set(name, (this.#counts.get(name) ?? 0) + value);
      return;
    }
    for (const bucket of this.#delays.buckets) if (value / 1000 <= bucket.bound) bucket.count++;
    this.#delays.count++;
    this.#delays.sum += value / 1000;
  }

  /** `backlog` is by queue, whose names need no escaping. */
  render(backlog: [string, number][], listenerFailures: number): string {
    const { buckets, count, sum } = this.#delays;
    const lines = new Set([
      ...Object.entries(COUNTERS).flatMap(([metric, [name, labels = '']]) => [
        `# TYPE postern_${name}_total counter`,
        `postern_${name}_total${labels} ${this.#counts.get(metric) ?? 0}`,
      ]),
      '# TYPE postern_listener_failures_total counter',
      `postern_listener_failures_total ${listenerFailures}`,
      '# TYPE postern_delay_seconds histogram',
      ...[...buckets, { bound: '+Inf', count }].map(
        (bucket) => `postern_delay_seconds_bucket{le="${bucket.bound}"} ${bucket.count}`,
      ),
      `postern_delay_seconds_sum ${sum}`,
      `postern_delay_seconds_count ${count}`,
      '# TYPE postern_backlog gauge',
      ...backlog.map(([queue, jobs]) => `postern_backlog{queue="${queue}"} ${jobs}`),
    ]);
    return `${[...lines].join('\n')}\n`;
  }
}
