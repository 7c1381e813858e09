// Sends one HTTP request, and reads its answer.

import { type ClientRequest, type IncomingHttpHeaders, request as plain } from 'node:http';
import { type RequestOptions, request as secure } from 'node:https';
import { isIP } from 'node:net';
import { Readable } from 'node:stream';
import { connect } from 'node:tls';
import { bytesOf } from '../../util/bytes.js';
import { describe } from '../../util/errors.js';
import { inTurns } from '../../util/turns.js';
import { hostOf, proxyFor, tunnel, viaProxy } from './proxy.js';

export interface Request {
  url: URL;
  method: string;
  headers: Record<string, string>;
  body: Buffer | undefined;
}

export interface Answer {
  status: number;
  headers: IncomingHttpHeaders;
  /** The start of the body. */
  text: string;
  isCut: boolean;
  host: string | undefined;
}

export class ExchangeError extends Error {
  /** The server may have acted on the request. */
  sent = false;
}

export const MAX_ANSWER_BYTES = 64 * 1024;
/** TLS encrypts all of one write without yielding. */
const MAX_WRITE_BYTES = 4 * 2 ** 20;

export interface Means extends RequestOptions {
  /** Where the proxy variables are. */
  env: NodeJS.ProcessEnv;
}

async function open({ url, method, headers: own, body }: Request, { env, ...options }: Means): Promise<ClientRequest> {
  const headers = { ...own, ...(body && { 'content-length': body.length }) };
  const proxy = proxyFor(url, env);
  if (!proxy) return (url.protocol === 'https:' ? secure : plain)(url, { agent: false, ...options, method, headers });
  const { lookup, signal, ca, rejectUnauthorized } = options;
  if (url.protocol === 'https:') {
    const socket = await tunnel(proxy, url, options);
    const host = hostOf(url);
    const tls = {
      socket,
      host,
      servername: isIP(host) ? '' : host,
      ca,
      rejectUnauthorized: rejectUnauthorized ?? true,
    };
    const named = { host: url.host, ...headers };
    return secure(url, { signal, method, headers: named, createConnection: () => connect(tls) });
  }
  // RFC 9112 §3.2.2
  const via = viaProxy(proxy);
  const path = url.origin + url.pathname + url.search;
  const all = { ...via, path, method, headers: { ...headers, ...via.headers, host: url.host }, lookup, signal };
  return (proxy.protocol === 'https:' ? secure : plain)({
    ...all,
    agent: false,
    servername: isIP(via.host) ? '' : via.host,
  });
}

/** One request, never repeated and never redirected. */
export async function exchange(asked: Request, options: Means): Promise<Answer> {
  const { url, body } = asked;
  const request = await open(asked, options).catch((error: unknown) => {
    throw new ExchangeError(describe(error));
  });
  return new Promise((resolve, reject) => {
    let [connected, answered] = [false, false];
    request.on('socket', (socket) => {
      connected = request.reusedSocket;
      if (connected) return;
      socket.once(url.protocol === 'https:' ? 'secureConnect' : 'connect', () => {
        connected = true;
      });
    });
    request.on('error', (error) => {
      if (!answered)
        reject(
          Object.assign(new ExchangeError(describe(options.signal?.aborted ? options.signal.reason : error)), {
            sent: connected,
          }),
        );
    });
    request.on('response', (response) => {
      answered = true;
      const host = response.socket.remoteAddress;
      const chunks: Buffer[] = [];
      let size = 0;
      // The status is the verdict, whatever becomes of the body.
      response
        .on('error', () => undefined)
        .on('close', () =>
          resolve({
            status: response.statusCode ?? 0,
            headers: response.headers,
            text: String(Buffer.concat(chunks)),
            isCut: size > MAX_ANSWER_BYTES,
            host,
          }),
        );
      response.on('data', (chunk: Buffer) => {
        chunks.push(chunk);
        size += chunk.length;
        if (size > MAX_ANSWER_BYTES) response.destroy();
      });
    });
    if (body && body.length > MAX_WRITE_BYTES) Readable.from(inTurns(bytesOf(body))).pipe(request);
    else request.end(body);
  });
}
