import * as z from 'zod';
import type { JsonSchema } from '../config/json-schema.js';
import { type Operation, splitRoute } from './operation.js';
import { ruleFor } from './permissions.js';
import { problemSchema } from './problem.js';

const jsonSchema = (schema: z.ZodType, io: 'input' | 'output'): JsonSchema => {
  const { $schema: _, ...rest } = z.toJSONSchema(schema, {
    io,
    override: ({ jsonSchema }) => delete jsonSchema.expects && delete jsonSchema.orSingle,
  });
  return rest;
};

function described(operation: Operation): unknown {
  const { route, summary, query, body, answer, status = 200 } = operation;
  const { method, path } = splitRoute(route);
  const inPath = [...path.matchAll(/\{(\w+)\}/g)].map(([, name]) => ({
    name,
    in: 'path',
    required: true,
    schema: { type: 'string' },
  }));
  const inQuery = Object.entries((query && jsonSchema(query, 'output').properties) ?? {}).map(([name, schema]) => ({
    name,
    in: 'query',
    schema,
  }));
  const content =
    typeof answer === 'string'
      ? { [answer]: {} }
      : answer && { 'application/json': { schema: jsonSchema(answer, 'output') } };
  return {
    operationId: method.toLowerCase() + path.replace(/\W+(\w?)/g, (_, initial: string) => initial.toUpperCase()),
    summary: summary.replace(/^./, (initial) => initial.toUpperCase()),
    security: ruleFor(route).scopes.map((scope) => ({ key: [scope] })),
    parameters: [...inPath, ...inQuery],
    requestBody: body && { required: true, content: { 'application/json': { schema: jsonSchema(body, 'input') } } },
    responses: {
      [answer ? status : 204]: { description: 'Done', content },
      default: { $ref: '#/components/responses/problem' },
    },
  };
}

export function openApiDocument(operations: Operation[]): unknown {
  const paths: Record<string, Record<string, unknown>> = {};
  for (const each of operations) {
    const { method, path } = splitRoute(each.route);
    paths[path] = { ...paths[path], [method.toLowerCase()]: described(each) };
  }
  return {
    openapi: '3.1.0',
    info: { title: 'Postern', version: '1' },
    servers: [{ url: '/api/v1' }],
    paths,
    components: {
      securitySchemes: { key: { type: 'http', scheme: 'bearer', description: 'A key, or an OIDC token.' } },
      responses: {
        problem: {
          description: 'RFC 9457',
          content: { 'application/problem+json': { schema: jsonSchema(problemSchema, 'output') } },
        },
      },
    },
  };
}
