import type * as z from 'zod';
import { membersOf } from './destinations.js';
import type { Config } from './schema.js';
import { didYouMean } from './suggest.js';

/** Checks what one part of the configuration says of another. */
export function checkReferences(config: Config, context: z.RefinementCtx): void {
  const report = (path: PropertyKey[], message: string): void => context.addIssue({ code: 'custom', path, message });
  const types = new Map(Object.entries(config.destinations).map(([name, { type }]) => [name, type]));
  const refer = (path: PropertyKey[], name: string, type?: string): void => {
    if (!types.has(name)) report(path, `there is no destination "${name}". ${didYouMean(name, [...types.keys()])}`);
    else if (type && types.get(name) !== type) report(path, `"${name}" is not of type ${type}`);
  };
  const reaches = (names: string[], type: string): boolean =>
    names.flatMap((name) => membersOf(config, name)).some((name) => types.get(name) === type);

  config.routes.forEach(({ deliver = [], http }, index) => {
    for (const name of deliver) refer(['routes', index, 'deliver'], name);
    if (http && !reaches(deliver, 'http'))
      report(['routes', index, 'http'], 'is unused: the route has no http destination');
  });

  for (const [name, destination] of Object.entries(config.destinations)) {
    if (destination.type !== 'pool') continue;
    for (const member of destination.members) {
      refer(['destinations', name, 'members'], member);
      if (types.get(member) === 'pool')
        report(['destinations', name, 'members'], `"${member}" is a pool, and pools do not nest`);
    }
  }
  if (config.events) refer(['events', 'destination'], config.events.destination, 'http');

  const taken = new Map<string, string>();
  for (const [listener, { host, port, passThrough }] of Object.entries(config.listeners)) {
    if (passThrough) refer(['listeners', listener, 'passThrough', 'destination'], passThrough.destination, 'smtp');
    const other = port === 0 ? undefined : taken.get(`${host} ${port}`);
    if (other) report(['listeners', listener, 'port'], `listener "${other}" already has port ${port}`);
    taken.set(`${host} ${port}`, listener);
  }
}
