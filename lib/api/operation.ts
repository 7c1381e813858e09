import type * as z from 'zod';
import type { Rights } from '../access/rights.js';
import type { History } from '../admin/history.js';
import type { Runtime } from '../runtime/runtime.js';
import type { Route } from './permissions.js';

/** What differs between the standalone port and the Lambda function. */
export interface Host {
  runtime: Runtime;
  history: History;
  /** The folder of the built console. */
  consoleDir: string;
  /** Standalone: the key in the link that `postern start` prints. */
  startKey?: string | undefined;
  /** Lambda cannot send much, so this gives a signed link to a blob instead. */
  linkTo?: (key: string, disposition: string) => Promise<string>;
}

export interface OpenCall<Query, Body> extends Host {
  client: string;
  params: Record<'id' | 'name' | 'uid' | 'index', string>;
  query: Query;
  body: Body;
}

export interface Call<Query, Body> extends OpenCall<Query, Body> {
  caller: Rights;
}

interface Definition<Query, Body, Answer, Given> {
  /** The method and the path, with `{name}` for a parameter as in OpenAPI. permissions.ts says who may call it. */
  route: Route;
  summary: string;
  query?: z.ZodType<Query>;
  body?: z.ZodType<Body>;
  /** It may hold a whole message. */
  large?: true;
  status?: 201 | 202;
  /** The shape of the JSON, or the media type of a Response. With neither, the answer is 204. */
  answer?: z.ZodType<Answer> | string;
  run(call: Given): Promise<NoInfer<Answer> | Response>;
}

/** `caller` is absent only where the route needs nothing. */
export type Operation = Definition<
  unknown,
  unknown,
  unknown,
  OpenCall<unknown, unknown> & { caller?: Rights | undefined }
>;

export const operation = <Query, Body, Answer = void>(
  definition: Definition<Query, Body, Answer, Call<Query, Body>>,
): Operation => definition;

/** For a route that needs no key, and so has no caller. */
export const openOperation = <Query, Body, Answer = void>(
  definition: Definition<Query, Body, Answer, OpenCall<Query, Body>>,
): Operation => definition;

export function splitRoute(route: Route): { method: string; path: string } {
  const [method = '', path = ''] = route.split(' ');
  return { method, path };
}
