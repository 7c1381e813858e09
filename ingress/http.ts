// The HTTP port: the health check, and whatever else its owner serves there.

import { once } from 'node:events';
import { createServer, type RequestListener } from 'node:http';
import { createServer as createSecureServer, type Server } from 'node:https';
import type { AddressInfo } from 'node:net';
import { describe } from '../lib/util/errors.js';
import { oneAtATime } from './pipelining.js';
import type { TlsSettings } from './place.js';

export interface HttpServer {
  address: AddressInfo;
  stop(): Promise<void>;
}

const notFound: RequestListener = (_request, response) => response.writeHead(404).end('not found\n');

interface Certified {
  settings(): Promise<TlsSettings>;
  onFailure(error: unknown): void;
}

/** It takes up a new certificate within a second. A bad one is tried once, and the last good one stays. */
async function secureServer(serve: RequestListener, { settings, onFailure }: Certified): Promise<Server> {
  let last = await settings();
  const server = createSecureServer(last, serve);
  const renew = (latest: TlsSettings): void => {
    if (JSON.stringify(latest) === JSON.stringify(last)) return;
    last = latest;
    server.setSecureContext(latest);
  };
  return server.once('listening', () => {
    const timer = setInterval(() => settings().then(renew).catch(onFailure), 1000);
    server.once('close', () => clearInterval(timer));
  });
}

/** `/healthz` does not ask the stores: replacing every task would not mend one, and clients get 451 meanwhile. */
export async function startHttp(
  where: { host: string; port: number },
  isHealthy: () => boolean,
  other = notFound,
  tls?: Certified,
): Promise<HttpServer> {
  const serve = oneAtATime((request, response) => {
    if (request.url?.split('?')[0] !== '/healthz') return other(request, response);
    response
      .writeHead(isHealthy() ? 200 : 503, { 'content-type': 'text/plain' })
      .end(isHealthy() ? 'ok\n' : 'stopping\n');
  });
  const server = tls ? await secureServer(serve, tls) : createServer(serve);
  await once(server.listen(where.port, where.host), 'listening').catch((error: unknown) => {
    throw new Error(
      `The HTTP port cannot start: ${describe(error)}. Set another with http.port, or with POSTERN__HTTP__PORT.`,
    );
  });
  return {
    address: server.address() as AddressInfo,
    async stop() {
      server.close().closeAllConnections();
      await once(server, 'close');
    },
  };
}
