// The sessions of people who have signed in, and the link that `postern start` prints. Only digests are stored.

import { randomBytes } from 'node:crypto';
import * as z from 'zod';
import type { Key } from '../backend/backend.js';
import { scan } from '../backend/table-scan.js';
import type { Runtime } from '../runtime/runtime.js';
import { sha256 } from '../util/hash.js';
import { type Person, personSchema } from './credentials.js';

export const SESSION_PREFIX = 'pss_';

const sessionSchema = z.object({
  v: z.literal(1),
  digest: z.string(),
  person: personSchema,
  /** The address that signed in. */
  client: z.string(),
  createdAt: z.number(),
  expiresAt: z.number(),
});
export type Session = z.infer<typeof sessionSchema>;

const sessionKey = (digest: string): Key => ({ partition: 'session', sort: digest });

/** Gives the session's token. */
export async function startSession(
  { backend, now }: Runtime,
  person: Person,
  client: string,
  lifetime: number,
): Promise<string> {
  const token = SESSION_PREFIX + randomBytes(24).toString('hex');
  const data: Session = { v: 1, digest: sha256(token), person, client, createdAt: now(), expiresAt: now() + lifetime };
  await backend.table.put({ ...sessionKey(data.digest), data, expiresAt: data.expiresAt });
  return token;
}

export async function findSession({ backend }: Runtime, digest: string): Promise<Session | undefined> {
  const item = await backend.table.get(sessionKey(digest));
  return item && sessionSchema.parse(item.data);
}

export async function* listSessions({ backend }: Runtime): AsyncGenerator<Session> {
  for await (const { data } of scan(backend.table, { partition: 'session' })) yield sessionSchema.parse(data);
}

export const endSession = ({ backend }: Runtime, digest: string): Promise<void> =>
  backend.table.delete(sessionKey(digest));

const START_LINK: Key = { partition: 'start-link', sort: '-' };

/** Ends all that was made with the last link. */
export async function replaceStartLink({ backend }: Runtime, key: string): Promise<void> {
  await backend.table.put({ ...START_LINK, data: sha256(key) });
}

export const isStartLink = async ({ backend }: Runtime, digest: string): Promise<boolean> =>
  (await backend.table.get(START_LINK))?.data === digest;
