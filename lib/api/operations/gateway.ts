import * as z from 'zod';
import { setPaused } from '../../admin/destinations.js';
import { readStats, statsSchema } from '../../admin/history.js';
import { pageSchema, pagingSchema } from '../../admin/paging.js';
import { testRoutes, trialSchema, verdictSchema } from '../../admin/route-test.js';
import { readStatus, statusSchema } from '../../admin/status.js';
import { addSuppression, listSuppressions, removeSuppression } from '../../admin/suppressions.js';
import { suppressionSchema } from '../../ledger/suppressions.js';
import { liveEvents } from '../live.js';
import { operation } from '../operation.js';
import { Problem } from '../problem.js';

export const GATEWAY_OPERATIONS = [
  operation({
    route: 'GET /status',
    summary: 'Backlog, health and quota',
    answer: statusSchema,
    run: ({ runtime }) => readStatus(runtime),
  }),
  operation({
    route: 'GET /stats',
    summary: 'Volume, outcomes and delay over time',
    query: z.strictObject({ span: z.enum(['hour', 'day', 'week']).default('day') }),
    answer: statsSchema,
    run: ({ runtime, history, query }) => readStats(history, query.span, runtime.now()),
  }),
  operation({
    route: 'GET /events',
    summary: 'Server-sent events; standalone only',
    answer: 'text/event-stream',
    async run({ runtime, caller }) {
      if (runtime.platform === 'aws') throw new Problem(501, 'A function cannot stream events; poll instead');
      return liveEvents(runtime, caller);
    },
  }),
  operation({
    route: 'GET /destinations',
    summary: 'The destinations',
    answer: statusSchema.shape.destinations,
    run: async ({ runtime }) => (await readStatus(runtime)).destinations,
  }),
  ...(['pause', 'resume'] as const).map((verb) =>
    operation({
      route: `POST /destinations/{name}/${verb}`,
      summary: `${verb} a destination`,
      run: ({ runtime, params }) => setPaused(runtime, params.name, verb === 'pause'),
    }),
  ),
  operation({
    route: 'POST /routes/test',
    summary: 'Where a message would go, and why',
    body: trialSchema,
    large: true,
    answer: z.array(verdictSchema),
    run: ({ runtime, body }) => testRoutes(runtime, body),
  }),
  operation({
    route: 'GET /suppressions',
    summary: 'Addresses that get no mail',
    query: pagingSchema,
    answer: pageSchema(suppressionSchema),
    run: ({ runtime, query }) => listSuppressions(runtime, query),
  }),
  operation({
    route: 'POST /suppressions',
    summary: 'Suppress an address',
    body: z.strictObject({ address: z.string(), reason: z.string().optional() }),
    status: 201,
    answer: suppressionSchema,
    run: ({ runtime, body, caller }) => addSuppression(runtime, body.address, body.reason ?? `added by ${caller.name}`),
  }),
  operation({
    route: 'DELETE /suppressions/{name}',
    summary: 'Let an address get mail again',
    run: ({ runtime, params }) => removeSuppression(runtime, params.name),
  }),
];
