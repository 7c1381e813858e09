import * as z from 'zod';
import { awsSchema } from './aws.js';
import type { DestinationConfig, DestinationOf } from './destinations.js';
import { destinationSchema } from './destinations.js';
import { DEFAULT_HTTP_PORT, listenerSchema } from './listeners.js';
import { routeSchema } from './routes.js';
import { didYouMean } from './suggest.js';
import { choice, domain, duration, flag, host, integer, list, name, secret, size, text } from './values.js';

export const LOG_LEVELS = ['protocol', 'trace', 'debug', 'info', 'warn', 'error', 'off'] as const;

const limits = z.strictObject({
  messageSize: size.prefault('50MB').describe('The largest message, as sent.'),
  headerSize: size.prefault('256KB').describe('The largest header section.'),
  // The whole envelope has to fit into one SQS message.
  recipients: integer(1, 2000).default(1000).describe('Recipients of one message.'),
  hops: integer(1, 1000).default(50).describe('`Received` fields; more mean a loop.'),
  storeTime: duration.prefault('20s').describe('How long the stores may keep a client waiting before it gets 451.'),
});

const retry = z.strictObject({
  delays: list(duration).prefault(['1m', '5m', '15m', '1h']).describe('Between attempts; the last one repeats.'),
  lifespan: duration.prefault('3d').describe('How long mail is tried before it is dead-lettered.'),
});

const retention = z
  .strictObject({
    messages: duration.prefault('7d').describe('How long a message is kept after its last recipient is finished.'),
    history: duration.prefault('30d').describe('How long its outcomes are kept.'),
  })
  .refine(({ messages, history }) => history > messages, {
    path: ['history'],
    error: 'must be longer than retention.messages, as the history says which messages may go',
  });

const log = z.strictObject({
  level: choice(...LOG_LEVELS)
    .default('info')
    .describe('The least that is written.'),
  format: choice('json', 'logfmt', 'pretty')
    .default('json')
    .describe('For standard output. On AWS it is always `json`.'),
  subjects: flag.default(true).describe('Whether events include the subject.'),
});

const http = z.strictObject({
  host: host.default('127.0.0.1').describe('The address to listen on. Ignored on Fargate.'),
  port: integer(0, 65535).default(DEFAULT_HTTP_PORT).describe('The port; 0 takes any free one.'),
});

const user = z.strictObject({ password: secret.describe('The password.') });

const sections = z.strictObject({
  $schema: z.string().optional().describe('For editors.'),
  hostname: domain.default('localhost').describe('Our name in greetings, EHLO and `Received`.'),
  listeners: z
    .record(name, listenerSchema)
    .prefault({ local: { port: 2525 } })
    .describe('Where clients connect.'),
  users: z.record(text, user).default({}).describe('Who may log in.'),
  limits: limits.prefault({}),
  destinations: z.record(name, destinationSchema).describe('Where mail can go.'),
  routes: z.array(routeSchema).min(1, 'expected at least one route').describe('Tried in order for each recipient.'),
  retry: retry.prefault({}),
  retention: retention.prefault({}),
  log: log.prefault({}),
  http: http.optional().describe('Serves `/healthz`. Standalone, there is no HTTP port without this section.'),
  aws: awsSchema.prefault({}).describe('The deployment. Standalone does not read it.'),
});

export type Config = z.output<typeof sections>;
export type ConfigInput = z.input<typeof sections>;

function checkReferences(config: Config, context: z.RefinementCtx): void {
  const report = (path: PropertyKey[], message: string): void => context.addIssue({ code: 'custom', path, message });
  const known = Object.keys(config.destinations);
  config.routes.forEach((route, index) => {
    for (const missing of route.deliver.filter((destination) => !known.includes(destination))) {
      report(['routes', index, 'deliver'], `there is no destination "${missing}". ${didYouMean(missing, known)}`);
    }
  });

  const taken = new Map<string, string>();
  for (const [listener, { host: address, port }] of Object.entries(config.listeners)) {
    const other = port === 0 ? undefined : taken.get(`${address} ${port}`);
    if (other) report(['listeners', listener, 'port'], `listener "${other}" already has port ${port}`);
    taken.set(`${address} ${port}`, listener);
  }
}

export const configSchema = sections.superRefine(checkReferences, { when: ({ issues }) => issues.length === 0 });

/** Looks a name up without finding what every object inherits, such as `constructor`. */
export function named<T>(table: Record<string, T>, key: string): T | undefined {
  return Object.hasOwn(table, key) ? table[key] : undefined;
}

export function destinationsOfType<Type extends DestinationConfig['type']>(
  config: Config,
  type: Type,
): DestinationOf<Type>[] {
  return Object.values(config.destinations).filter(
    (destination): destination is DestinationOf<Type> => destination.type === type,
  );
}
