import type { AddressInfo } from 'node:net';
import type { Runtime } from '../lib/runtime/runtime.js';
import { type Bind, Listener } from './listener.js';

export interface Ingress {
  addresses: Record<string, AddressInfo>;
  stop(graceMs: number): Promise<void>;
}

export async function startIngress(
  runtime: Runtime,
  bind: Bind = ({ host, port }) => ({ host, port }),
): Promise<Ingress> {
  const listeners: Listener[] = [];
  const addresses: Ingress['addresses'] = {};
  const stop = async (graceMs: number): Promise<void> => {
    await Promise.all(listeners.map((listener) => listener.stop(graceMs)));
  };
  try {
    for (const [name, settings] of Object.entries(runtime.config.listeners)) {
      const listener = new Listener(runtime, name, settings);
      listeners.push(listener);
      const bound = await listener.start(bind);
      addresses[name] = bound;
      runtime.log.child('ingress').info('listening', { listener: name, host: bound.address, port: bound.port });
    }
  } catch (error) {
    await stop(0);
    throw error;
  }
  return { addresses, stop };
}
