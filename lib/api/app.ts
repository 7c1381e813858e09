import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { type Context, Hono } from 'hono';
import type { Rights } from '../access/rights.js';
import { ownerOf } from '../intake/client.js';
import { describe } from '../util/errors.js';
import { authorize, findCaller } from './authenticate.js';
import { openApiDocument } from './openapi.js';
import { type Call, type Host, type Operation, splitRoute } from './operation.js';
import { ACCESS_OPERATIONS } from './operations/access.js';
import { ACCOUNT_OPERATIONS } from './operations/accounts.js';
import { FOLDER_OPERATIONS } from './operations/folders.js';
import { GATEWAY_OPERATIONS } from './operations/gateway.js';
import { MAILBOX_OPERATIONS } from './operations/mailboxes.js';
import { MESSAGE_OPERATIONS } from './operations/messages.js';
import { PERSONAL_OPERATIONS } from './operations/personal.js';
import { SIGN_IN_OPERATIONS } from './operations/sign-in.js';
import { WRITING_OPERATIONS } from './operations/writing.js';
import { isChange, ruleFor } from './permissions.js';
import { Problem, problemOf, problemResponse } from './problem.js';
import { MAX_SMALL_BODY, readJson } from './request-body.js';
import { rightsOfTicket } from './tickets.js';

const OPERATIONS = [
  ...GATEWAY_OPERATIONS,
  ...MESSAGE_OPERATIONS,
  ...MAILBOX_OPERATIONS,
  ...FOLDER_OPERATIONS,
  ...WRITING_OPERATIONS,
  ...PERSONAL_OPERATIONS,
  ...ACCESS_OPERATIONS,
  ...ACCOUNT_OPERATIONS,
  ...SIGN_IN_OPERATIONS,
];
const ROUTES = OPERATIONS.map((operation) => ({ ...splitRoute(operation.route), operation }));
const BASE = '/api/v1';
/** A body that takes longer than this to arrive may have outlasted its sender's access. */
const SLOW_BODY_MS = 1000;

const CONSOLE_FILES = {
  '/': ['index.html', 'text/html; charset=utf-8'],
  '/app.js': ['app.js', 'text/javascript; charset=utf-8'],
  '/app.css': ['app.css', 'text/css; charset=utf-8'],
  '/icon.svg': ['icon.svg', 'image/svg+xml'],
  '/icon-192.png': ['icon-192.png', 'image/png'],
  '/icon-512.png': ['icon-512.png', 'image/png'],
  '/service-worker.js': ['service-worker.js', 'text/javascript; charset=utf-8'],
  '/manifest.webmanifest': ['manifest.webmanifest', 'application/manifest+json'],
} as const;

const SAFE_HEADERS = {
  'content-security-policy':
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; manifest-src 'self'; worker-src 'self'; frame-src 'self'; frame-ancestors 'none'; base-uri 'none'; form-action 'none'",
  'x-content-type-options': 'nosniff',
  'referrer-policy': 'no-referrer',
  'cache-control': 'no-store',
};

type Env = { Bindings: { client: string } };

async function serve(host: Host, operation: Operation, { req, env }: Context<Env>): Promise<Response> {
  const { runtime } = host;
  const { route } = operation;
  const { ticket, ...query } = req.query();
  const params = req.param() as Call<unknown, unknown>['params'];
  const url = new URL(req.url);
  const admit = async (): Promise<Rights | undefined> => {
    if (ruleFor(route).scopes.length === 0) return undefined;
    const isLink = ticket && typeof operation.answer === 'string';
    const found = await (isLink
      ? rightsOfTicket(runtime, ticket, url, query.folder)
      : findCaller(host, req.header('authorization')));
    return authorize(runtime, found, route, params.name);
  };
  const admittedAt = runtime.now();
  let caller = await admit();
  // A message grows by a third in base64.
  const limit = MAX_SMALL_BODY + (operation.large ? Math.ceil((runtime.config.limits.messageSize * 4) / 3) : 0);
  const body = operation.body?.parse(await readJson(req.raw, limit));
  if (operation.body && runtime.now() - admittedAt > SLOW_BODY_MS) caller = await admit();
  const answer = await operation.run({
    ...host,
    caller,
    client: env.client,
    params,
    query: operation.query?.parse(query),
    body,
  });
  if (caller && isChange(route)) {
    // What people write in their mail, filters and folders' names is theirs.
    const request = operation.large || ruleFor(route).inMailbox ? undefined : body;
    const fields = {
      by: caller.name,
      owner: ownerOf(caller),
      client: env.client,
      method: req.method,
      path: url.pathname,
      request,
    };
    runtime.log.child('admin').info('api change', fields);
  }
  if (answer instanceof Response) return answer;
  return answer === undefined
    ? new Response(null, { status: 204 })
    : Response.json(answer, { status: operation.status ?? 200 });
}

const patternOf = (path: string): string => BASE + path.replace(/\{(\w+)\}/g, ':$1');

/** RFC 9110 §15.5.6 */
function wrongMethod(path: string): Response {
  const allowed = ROUTES.flatMap((each) => (each.path === path ? each.method : [])).join(', ');
  const response = problemResponse(new Problem(405, `This path takes ${allowed}`));
  response.headers.set('allow', allowed);
  return response;
}

/** The API and the console. Each request is given its client's address. */
export function createApp(host: Host): Hono<Env> {
  const app = new Hono<Env>();
  app.use(async (context, next) => {
    await next();
    for (const [name, value] of Object.entries(SAFE_HEADERS))
      if (!context.res.headers.has(name)) context.res.headers.set(name, value);
  });
  for (const { method, path, operation } of ROUTES)
    app.on(method, patternOf(path), (context) => serve(host, operation, context));
  for (const path of new Set(ROUTES.map((each) => each.path))) app.all(patternOf(path), () => wrongMethod(path));
  let document: unknown;
  app.get(`${BASE}/openapi.json`, () => {
    document ??= openApiDocument(OPERATIONS);
    return Response.json(document);
  });
  for (const [path, [file, type]] of Object.entries(CONSOLE_FILES)) {
    app.get(
      path,
      async () =>
        new Response(new Uint8Array(await readFile(join(host.consoleDir, file))), {
          headers: { 'content-type': type },
        }),
    );
  }
  app.notFound(() =>
    problemResponse(new Problem(404, `There is nothing here. ${BASE}/openapi.json lists the routes.`)),
  );
  app.onError((error, { req, env }) => {
    const problem = problemOf(error);
    const log = host.runtime.log.child('admin');
    const fields = { client: env.client, method: req.method, path: req.path.slice(0, 300), reason: describe(error) };
    if (!problem) log.error('api failed', fields);
    else if (problem.status === 401 || problem.status === 403) log.info('api refused', fields);
    return problemResponse(problem ?? new Problem(500, 'It failed. The log has the cause, under "api failed".'));
  });
  return app;
}
