import { Validations } from 'aws-cdk-lib';
import type { IConstruct } from 'constructs';
import { type ConfigSource, findConfig } from '../config/file.js';
import { DEFAULT_HTTP_PORT, taskPort } from '../config/listeners.js';
import { configError, parseConfig } from '../config/parse.js';
import type { Config, ConfigInput } from '../config/schema.js';

export interface Settings {
  source: ConfigSource;
  config: Config;
}

export function loadSettings(given: string | ConfigInput): Settings {
  const source = findConfig(given);
  const config = parseConfig(source.input, 'aws', source.locate);
  const taken = new Set([taskPort(config.http?.port ?? DEFAULT_HTTP_PORT)]);
  for (const [name, { port }] of Object.entries(config.listeners)) {
    const message = 'on AWS each listener needs a port of its own, and one below 1024 also takes that port plus 10000';
    if (taken.has(taskPort(port)) || port === 0)
      throw configError([{ path: ['listeners', name, 'port'], message }], source.locate);
    taken.add(taskPort(port));
  }
  return { source, config };
}

/** Records why a finding of cdk-nag or of the template's validation does not apply. */
export function acknowledge(scope: IConstruct, reasons: Record<string, string>): void {
  Validations.of(scope).acknowledge(...Object.entries(reasons).map(([id, reason]) => ({ id, reason })));
}
