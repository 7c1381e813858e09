import { expect } from 'vitest';
import { keysOf } from '../../lib/access/keys.js';
import { lambdaContext } from '../../localstack/event-source.js';

/** Makes a handler into a `fetch` by path, with the events of a function URL (payload format 2.0). */
export const asFunctionUrl =
  (handler) =>
  async (target, { method = 'GET', headers = {}, body } = {}) => {
    const { pathname, search } = new URL(target, 'http://function.test');
    const event = {
      version: '2.0',
      routeKey: '$default',
      rawPath: pathname,
      rawQueryString: search.slice(1),
      headers: { host: 'function.test', ...headers },
      requestContext: { domainName: 'function.test', http: { method, path: pathname, sourceIp: '127.0.0.1' } },
      body,
      isBase64Encoded: false,
    };
    const answer = await handler(event, lambdaContext());
    expect(JSON.stringify(answer).length, 'what Lambda can send').toBeLessThan(6 * 2 ** 20);
    const bytes = Buffer.from(answer.body, answer.isBase64Encoded ? 'base64' : 'utf8');
    return new Response(answer.statusCode === 204 ? null : bytes, {
      status: answer.statusCode,
      headers: answer.headers,
    });
  };

/** The function that the emulator deployed, through Lambda's Invoke. */
export async function deployedApi(endpoint) {
  const { Functions } = await (await fetch(`${endpoint}/2015-03-31/functions/`)).json();
  const { FunctionName } = Functions.find((each) => each.FunctionName.includes('api'));
  return asFunctionUrl(async (event) =>
    (
      await fetch(`${endpoint}/2015-03-31/functions/${FunctionName}/invocations`, {
        method: 'POST',
        body: JSON.stringify(event),
      })
    ).json(),
  );
}

/** Gives a function that calls the API with this Authorization, and gives `{ status, headers, body }`. */
export const apiAs = (gateway, authorization) => async (method, path, body) => {
  const response = await gateway.fetch(`/api/v1${path}`, {
    method,
    headers: authorization && { authorization },
    body: JSON.stringify(body),
  });
  const isJson = /json/.test(response.headers.get('content-type'));
  return {
    status: response.status,
    headers: response.headers,
    body: await (isJson ? response.json() : response.text()),
  };
};

export async function apiWithKey(gateway, name = 'admin', grant = {}) {
  const { key } = await keysOf(gateway.runtime).create({ name, scopes: ['api:read', 'api:write'], ...grant });
  return Object.assign(apiAs(gateway, `Bearer ${key}`), { key });
}
