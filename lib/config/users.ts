import * as z from 'zod';
import { rateSchema } from './policies.js';
import { list, secret, text } from './values.js';

/** The PHC string format. */
export const PASSWORD_HASH = /^\$scrypt\$ln=(1[0-7]),r=([1-8]),p=([1-9])\$([A-Za-z0-9+/]{11,})\$([A-Za-z0-9+/]{22,})$/;

/** What a user or a key may send. */
export const grantSchema = z.strictObject({
  senders: list(text)
    .optional()
    .describe('The only addresses for the envelope and the From header; `*` is a wildcard.'),
  rate: rateSchema.optional().describe('The most messages.'),
});

export type Grant = z.output<typeof grantSchema>;

export const userSchema = grantSchema
  .extend({
    password: secret.optional().describe('The password.'),
    passwordHash: text
      .regex(PASSWORD_HASH, 'expected what `postern hash-password` prints')
      .optional()
      .describe('Instead of `password`: what `postern hash-password` prints.'),
  })
  .refine(({ password, passwordHash }) => !password !== !passwordHash, 'expected either password or passwordHash');
