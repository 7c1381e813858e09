import { Gateway, type GatewayOptions } from './gateway.js';

export { ConfigError } from '../lib/config/parse.js';
export type { ConfigInput } from '../lib/config/schema.js';
export type { DeliveryEvent } from '../lib/delivery/event.js';
export type { Gateway, GatewayOptions, Listening } from './gateway.js';

/** Checks the configuration, and throws a ConfigError if it is wrong. Nothing is opened until `start()`. */
export function createGateway(options: GatewayOptions = {}): Gateway {
  return new Gateway(options);
}
