import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { createServer as createTcpServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished, vi } from 'vitest';

export const until = (check, timeout = 20_000) => vi.waitFor(check, { timeout, interval: 20 });

export function tempDir() {
  const path = mkdtempSync(join(tmpdir(), 'postern-test-'));
  onTestFinished(() => rmSync(path, { recursive: true, force: true, maxRetries: 3 }));
  return path;
}

export async function listen(server, port = 0) {
  await once(server.listen(port, '127.0.0.1'), 'listening');
  return server.address().port;
}

/** Below the range from which Linux picks, so that no listener on port 0 is given it before the test has used it. */
export async function freePort() {
  for (let tries = 0; tries < 100; tries++) {
    const server = createTcpServer();
    const port = await listen(server, randomInt(12_000, 32_000)).catch(() => undefined);
    if (port) return once(server.close(), 'close').then(() => port);
  }
  throw new Error('No port is free');
}

/** An HTTP server whose handler gets the whole body, and gives `{ status, headers, body }`. */
export async function httpServer(handle) {
  const server = createServer(async (request, response) => {
    const body = Buffer.concat(await request.toArray().catch(() => []));
    const answer =
      (await handle({ method: request.method, url: request.url, headers: request.headers, body }, response)) ?? {};
    const text = typeof answer.body === 'object' ? JSON.stringify(answer.body) : answer.body;
    if (!response.destroyed) response.writeHead(answer.status ?? 200, answer.headers).end(text);
  });
  const url = `http://127.0.0.1:${await listen(server)}`;
  return { url, close: () => server.close().closeAllConnections() };
}

/** Keys made for these tests alone, by `certs/make.sh`. */
export const certFile = (name) => join(import.meta.dirname, 'certs', name);
export const pem = (name) => readFileSync(certFile(name), 'utf8');
export const certificate = (name = 'server') => ({
  cert: { file: certFile(`${name}.pem`) },
  key: { file: certFile(`${name}.key`) },
});

export const bodyOf = (raw) => raw.subarray(raw.indexOf('\r\n\r\n') + 4);
export const headOf = (raw) => raw.toString('latin1', 0, raw.indexOf('\r\n\r\n') + 2);

/** A file in a new folder. */
export function tempFile(name, content) {
  const path = join(tempDir(), name);
  writeFileSync(path, content);
  return path;
}

/** A multipart message. A part is `[header, body]`. */
export function multipart(...parts) {
  const body = parts.map(([header, text]) => `--b\r\n${header}${header && '\r\n'}\r\n${text}\r\n`).join('');
  return `From: app@example.com\r\nSubject: Parts\r\nMIME-Version: 1.0\r\nContent-Type: multipart/mixed; boundary=b\r\n\r\n${body}--b--\r\n`;
}

export const attachment = (name, content, type = 'application/octet-stream') => [
  `Content-Type: ${type}\r\nContent-Disposition: attachment; filename="${name}"\r\nContent-Transfer-Encoding: base64`,
  Buffer.from(content)
    .toString('base64')
    .replace(/.{76}(?=.)/g, '$&\r\n'),
];

/** An HTTP server that keeps its requests. `answer` can be replaced while it runs. */
export async function webhook(answer = () => ({})) {
  const self = { requests: [], answer };
  const server = await httpServer((request, response) => {
    self.requests.push(request);
    return self.answer(request, response);
  });
  onTestFinished(server.close);
  return Object.assign(self, { url: server.url, destination: { type: 'http', url: server.url } });
}

export function uuencode(name, content) {
  const ALPHABET = 'ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/';
  const lines = (
    Buffer.from(content)
      .toString('hex')
      .match(/.{1,90}/g) ?? []
  ).map((hex) => {
    const sextets = [...Buffer.from(hex, 'hex').toString('base64')].map((char) => Math.max(0, ALPHABET.indexOf(char)));
    return String.fromCharCode(...[hex.length / 2, ...sextets].map((value) => 32 + (value || 64)));
  });
  return [`begin 644 ${name}`, ...lines, '`', 'end\n'].join('\n');
}
