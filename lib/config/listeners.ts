import * as z from 'zod';
import { coversInternet, isLoopback } from './networks.js';
import { choice, domain, host, integer, list, network, secret } from './values.js';

const certificate = z.strictObject({
  cert: secret.describe('The certificate and its chain, as PEM.'),
  key: secret.describe('The private key, as PEM.'),
});

export const listenerSchema = z
  .strictObject({
    host: host.default('127.0.0.1').describe('The address to listen on. Ignored on Fargate.'),
    port: integer(0, 65535).describe('The port; 0 takes any free one.'),
    tls: choice('none', 'starttls', 'implicit').default('none').describe('How the connection is encrypted.'),
    auth: choice('none', 'optional', 'required').default('none').describe('Whether clients log in.'),
    certificate: certificate.optional().describe('Needed unless `tls` is `none`.'),
    allow: list(network).optional().describe('Only these ranges may connect.'),
    deny: list(network).optional().describe('These ranges may not connect, even if `allow` covers them.'),
    domains: list(domain).optional().describe('The only domains that an unauthenticated client may write to.'),
  })
  .superRefine((listener, context) => {
    const report = (key: string, message: string): void => context.addIssue({ code: 'custom', path: [key], message });
    if (listener.tls !== 'none' && !listener.certificate) {
      report('tls', `${listener.tls} needs a certificate: add certificate: { cert: { file: … }, key: { file: … } }`);
    }
    if (listener.tls === 'none' && listener.certificate)
      report('certificate', 'is unused: set tls to starttls or implicit');
    if (listener.tls === 'none' && listener.auth !== 'none') {
      report('auth', 'passwords would travel in the clear: set tls to starttls or implicit');
    }
  });

export type ListenerConfig = z.output<typeof listenerSchema>;
export type Platform = 'standalone' | 'aws';

/** Why strangers could relay through this listener, if they could. */
export function openRelayRisk(listener: ListenerConfig, platform: Platform): string | undefined {
  if (listener.auth === 'required' || listener.domains) return undefined;
  const remedy = 'set auth: required, list your own networks in allow, or list your own domains in domains';
  if (listener.allow) {
    return coversInternet(listener.allow)
      ? `would be an open relay, as allow covers the internet: ${remedy}`
      : undefined;
  }
  if (platform === 'aws') return `would be an open relay, as host is ignored on Fargate: ${remedy}`;
  return isLoopback(listener.host) ? undefined : `would be an open relay: ${remedy}`;
}

/** The task does not run as root, so the load balancer forwards a port below 1024 to a higher one. */
export const taskPort = (port: number): number => (port > 0 && port < 1024 ? port + 10_000 : port);

export const DEFAULT_HTTP_PORT = 8025;
