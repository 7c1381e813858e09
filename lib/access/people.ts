// What is remembered of each person whom the OIDC provider has named, and of when their access was ended.

import * as z from 'zod';
import type { Key } from '../backend/backend.js';
import { scan } from '../backend/table-scan.js';
import { updateItem } from '../backend/table-update.js';
import type { Subject } from '../mailbox/accounts.js';
import type { Runtime } from '../runtime/runtime.js';
import { sha256 } from '../util/hash.js';
import { type Groups, groupsSchema, type Person, personSchema } from './credentials.js';

const MAX_NAMES = 10;

const recordSchema = z.object({
  v: z.literal(1),
  /** As they were last seen. */
  person: personSchema,
  /** Each name that they have had since their access was last ended. An address can change, or be verified later. */
  names: z.array(z.string()).default([]),
  /** As of their latest sign-in. */
  groups: groupsSchema.optional(),
  /** When their access was last ended. Tokens that were issued until then are refused. */
  endedAt: z.number().optional(),
  endings: z.number().default(0),
});
export type PersonRecord = z.infer<typeof recordSchema>;

export const subjectKey = ({ issuer, subject }: Subject): string => sha256(JSON.stringify([issuer, subject]));
const recordKey = (subject: Subject): Key => ({ partition: 'person', sort: subjectKey(subject) });
const endingKey = (name: string): Key => ({ partition: 'access-ended', sort: sha256(name) });

export async function findRecord({ backend }: Runtime, subject: Subject): Promise<PersonRecord | undefined> {
  const item = await backend.table.get(recordKey(subject));
  return item && recordSchema.parse(item.data);
}

async function updateRecord(
  { backend }: Runtime,
  person: Person,
  change: (record: PersonRecord) => Partial<PersonRecord>,
): Promise<void> {
  await updateItem(backend.table, recordKey(person), (stored) => {
    const record = recordSchema.parse(stored ?? { v: 1, person });
    return { ...record, ...change(record) };
  });
}

/** Only a sign-in gives `groups`. A bearer token's groups count for that token alone. */
export const recordPerson = (runtime: Runtime, person: Person, groups?: Groups): Promise<void> =>
  updateRecord(runtime, person, (record) => ({
    person,
    names: [...new Set([person.name, ...record.names])].slice(0, MAX_NAMES),
    groups: groups ?? record.groups,
  }));

export async function* listPeople({ backend }: Runtime): AsyncGenerator<PersonRecord> {
  for await (const { data } of scan(backend.table, { partition: 'person' })) yield recordSchema.parse(data);
}

/** Ends the tokens that the provider has issued so far to these people, and to any of this name whom we have yet to see. */
export async function endTokens(runtime: Runtime, name: string, people: PersonRecord[]): Promise<void> {
  const endedAt = runtime.now();
  await runtime.backend.table.put({ ...endingKey(name), data: { v: 1, endedAt } });
  for (const { person } of people)
    await updateRecord(runtime, person, ({ endings }) => ({ endedAt, endings: endings + 1 }));
}

/** Comes last in an ending, so that one which is cut short finds the same people again. */
export async function forgetNames(runtime: Runtime, people: PersonRecord[]): Promise<void> {
  for (const { person } of people) await updateRecord(runtime, person, () => ({ names: [] }));
}

/** Whether a token was issued before the last ending of its holder's access, or of that of one of these names. */
export async function isTokenEnded(
  { backend }: Runtime,
  issuedAt: number,
  record: PersonRecord | undefined,
  names: string[],
): Promise<boolean> {
  const endings = await Promise.all([...new Set(names)].map((name) => backend.table.get(endingKey(name))));
  const times = endings.map((item) => item && z.object({ endedAt: z.number() }).parse(item.data).endedAt);
  return [record?.endedAt, ...times].some((endedAt) => endedAt !== undefined && issuedAt <= endedAt);
}
