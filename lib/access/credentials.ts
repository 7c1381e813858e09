// What a caller has shown, in the form that is stored with whatever it makes. None of it is a right: see rights.ts.

import * as z from 'zod';
import { subjectSchema } from '../mailbox/accounts.js';

export const accountRefSchema = z.object({ name: z.string(), id: z.string() });
export type AccountRef = z.infer<typeof accountRefSchema>;

/** Someone whom the OIDC provider has named. An operator or a service may have no account. */
export const personSchema = subjectSchema.extend({
  /** In logs and policies. */
  name: z.string(),
  /** Only if it is valid, and the provider has verified it. */
  address: z.string().optional(),
  account: accountRefSchema.optional(),
});
export type Person = z.infer<typeof personSchema>;

/** The values that the provider gave for the claim of this name. */
export const groupsSchema = z.object({ claim: z.string(), values: z.array(z.string()) });
export type Groups = z.infer<typeof groupsSchema>;

const token = z.object({
  kind: z.literal('token'),
  person: personSchema,
  groups: groupsSchema,
  issuedAt: z.number().optional(),
  expiresAt: z.number(),
});
const person = z.object({
  kind: z.literal('person'),
  person: personSchema,
  /** For a key's owner: how often their access had been ended by then. The next ending ends the key. */
  endings: z.number().optional(),
});
const account = z.object({ kind: z.literal('account'), account: accountRefSchema });

/** Whose a key is. One that an operator made at the CLI has no owner but the mailboxes that it names. */
export const keyOwnerSchema = z.discriminatedUnion('kind', [token, person, account]);
export type KeyOwner = z.infer<typeof keyOwnerSchema>;

export const credentialSchema = z.discriminatedUnion('kind', [
  token,
  person,
  account,
  /** A name may pass to a new key, so the time of its making is part of its identity. */
  z.object({ kind: z.literal('key'), name: z.string(), createdAt: z.string() }),
  z.object({ kind: z.literal('session'), digest: z.string() }),
  z.object({ kind: z.literal('start link'), digest: z.string() }),
]);
export type Credential = z.infer<typeof credentialSchema>;
