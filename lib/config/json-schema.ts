import * as z from 'zod';
import { configSchema } from './schema.js';

export type JsonSchema = z.core.JSONSchema.JSONSchema;

/** Describes the file as people write it, for editors and for the reference. */
export function configJsonSchema(): JsonSchema {
  return z.toJSONSchema(configSchema, {
    io: 'input',
    target: 'draft-7',
    override: ({ jsonSchema }) => {
      if (!jsonSchema.orSingle) return;
      const { items, minItems } = jsonSchema;
      for (const key of ['orSingle', 'type', 'items', 'minItems']) delete jsonSchema[key];
      jsonSchema.anyOf = [items as JsonSchema, { type: 'array', items, minItems }];
    },
  });
}
