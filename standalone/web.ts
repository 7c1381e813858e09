import type { RequestListener } from 'node:http';
import { deadLetterQueue } from '../lib/backend/backend.js';
import { queuesOf } from '../lib/ledger/jobs.js';
import type { Runtime } from '../lib/runtime/runtime.js';
import type { PrometheusMetrics } from '../lib/telemetry/prometheus.js';

async function renderMetrics({ backend, config, sink }: Runtime, metrics: PrometheusMetrics): Promise<string> {
  const queues = queuesOf(config).flatMap((name) => [name, deadLetterQueue(name)]);
  const backlog = await Promise.all(
    queues.map(async (name): Promise<[string, number]> => [name, (await backend.queue.depth(name)).jobs]),
  );
  return metrics.render(backlog, sink.audience.failures);
}

/** Everything on the HTTP port but `/healthz`. */
export function webListener(runtime: Runtime, metrics: PrometheusMetrics): RequestListener {
  return (request, response) => {
    if (request.url?.split('?')[0] !== '/metrics') return void response.writeHead(404).end('not found\n');
    renderMetrics(runtime, metrics).then(
      (text) => response.writeHead(200, { 'content-type': 'text/plain; version=0.0.4' }).end(text),
      () => response.writeHead(503).end('the store does not answer\n'),
    );
  };
}
