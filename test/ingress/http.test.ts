// However a client frames its requests, they cost others little. The waits are in test/bench/parsers.test.ts.

import { once } from 'node:events';
import { connect } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { startHttp } from '../../ingress/http.js';
import { readJson } from '../../lib/api/request-body.js';
import { office } from '../support/office.js';

/** Sends all the requests in one write. Gives the answers' bodies, and how many were ever being served at once. */
async function pipelined(count) {
  let [inHand, most, text] = [0, 0, ''];
  const server = await startHttp(
    { host: '127.0.0.1', port: 0 },
    () => true,
    (request, response) => {
      most = Math.max(most, ++inHand);
      request.resume().on('end', () => {
        inHand--;
        response.end(`<${request.url.slice(1)}>`);
      });
    },
  );
  onTestFinished(server.stop);
  const socket = connect(server.address.port, '127.0.0.1').on('data', (chunk) => (text += chunk));
  const request = (_, index) =>
    `POST /${index} HTTP/1.1\r\nHost: a\r\nConnection: ${index === count - 1 ? 'close' : 'keep-alive'}\r\nContent-Length: 1\r\n\r\na`;
  socket.write(Array.from({ length: count }, request).join(''));
  await once(socket, 'close').catch(() => undefined);
  return { most, answers: text.match(/(?<=<)\d+(?=>)/g)?.map(Number) ?? [] };
}

test('pipelined requests are served in order, one at a time', async () => {
  expect(await pipelined(20)).toEqual({ most: 1, answers: [...Array(20).keys()] });
});

test('a connection with too many requests waiting is closed', async () => {
  expect((await pipelined(500)).answers.length).toBeLessThan(2);
});

test('a body in chunks of one byte is read whole, and within its limit', async () => {
  const value = { text: 'é"'.repeat(3000) };
  const chunks = [...Buffer.from(JSON.stringify(value))].map((byte) => Uint8Array.of(byte));
  const read = (limit) => readJson({ body: ReadableStream.from(chunks), headers: new Headers() }, limit);
  expect(await read(chunks.length)).toEqual(value);
  await expect(read(chunks.length - 1)).rejects.toThrow('larger than');
});

test('a URL that is too long is refused without being parsed', async () => {
  const gateway = await office('embedded');
  const signIn = async (redirectUri) =>
    (await gateway.admin('POST', '/sign-in', { code: 'a', verifier: 'a', nonce: 'a', redirectUri })).body.detail;
  expect(await signIn('no URL')).toContain('expected a URL');
  expect(await signIn('no URL'.repeat(1000))).toMatch(/^(?!.*expected a URL).*Too big/s);
});

test('a request with a chunked body is answered, and so is the next one on its connection', async () => {
  const { port } = (await office('embedded')).running.http;
  const chunked = (json) =>
    `POST /api/v1/sign-in HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n${json.replace(/./g, '1\r\n$&\r\n')}0\r\n\r\n`;
  const socket = connect(port, '127.0.0.1');
  socket.write(`${chunked('{"code":1}')}${chunked('{')}GET /healthz HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n`);
  expect((await socket.toArray()).join('')).toMatch(/code: Invalid input.*not JSON.*200 OK/s);
});
