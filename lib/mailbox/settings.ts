// What a box's owner has chosen: filters for new mail, and preferences for the web page.

import * as z from 'zod';
import type { Key, Table } from '../backend/backend.js';
import { label } from '../config/values.js';
import { type Content, wholeOf } from '../mail/content.js';
import { headersOf } from '../mail/fields.js';
import { readMessage } from '../mail/mime/reader.js';
import { findInTurns } from '../util/find-text.js';
import { takingTurns } from '../util/turns.js';
import { searchable, searchableInTurns } from './searchable.js';

const MAX_FILTERED_TEXT = 2 ** 20;
const piece = z.string().trim().min(1).max(200).optional();

const filterSchema = z
  .strictObject({
    match: z
      .strictObject({ from: piece, to: piece, subject: piece, body: piece })
      .refine((match) => Object.values(match).some(Boolean), 'expected from, to, subject or body')
      .describe('Each is a piece of text, in any case, and all must be there. `to` covers Cc too.'),
    folder: z.string().min(1).max(255).optional(),
    labels: z.array(label).max(10).optional(),
    read: z.boolean().optional(),
    starred: z.boolean().optional(),
    delete: z.boolean().optional().describe('Files it in Trash.'),
  })
  .refine(({ match, ...actions }) => Object.values(actions).some(Boolean), 'expected something to do')
  .refine((filter) => !(filter.folder && filter.delete), 'expected folder or delete, but not both');
export type MailFilter = z.infer<typeof filterSchema>;

export const filtersSchema = z.array(filterSchema).max(100).describe('The first that matches applies.');

export const preferencesSchema = z.strictObject({
  name: z.string().max(100).default('').describe('The display name in From.'),
  signature: z.string().max(2000).default(''),
  preferText: z.boolean().default(false).describe('Shows text first, where a message has HTML too.'),
});
export type Preferences = z.infer<typeof preferencesSchema>;

export const settingKey = (box: string, sort: string): Key => ({ partition: `mailbox#settings#${box}`, sort });

export const filtersOf = async (table: Table, box: string): Promise<MailFilter[]> =>
  filtersSchema.parse((await table.get(settingKey(box, 'filters')))?.data ?? []);

export const preferencesOf = async (table: Table, box: string): Promise<Preferences> =>
  preferencesSchema.parse((await table.get(settingKey(box, 'preferences')))?.data ?? {});

export async function filterFor(table: Table, box: string, content: Content): Promise<MailFilter | undefined> {
  const filters = await filtersOf(table, box);
  if (filters.length === 0) return undefined;
  const { from = [], to = [], cc = [], subject = [] } = headersOf(content.fields);
  const wanted = { charsets: content.charsets, maxText: MAX_FILTERED_TEXT, textOnly: true };
  const body = filters.some(({ match }) => match.body) ? [(await readMessage(wholeOf(content), wanted)).text] : [];
  const texts = new Map<keyof MailFilter['match'], string>();
  for (const [name, values] of Object.entries({ from, to: [...to, ...cc], subject, body }))
    texts.set(name as keyof MailFilter['match'], await searchableInTurns(values.join(' ')));
  const giveWay = takingTurns();
  const applies = async ({ match }: MailFilter): Promise<boolean> => {
    for (const [name, text] of texts) {
      await giveWay();
      if (match[name] && !(await findInTurns(searchable(match[name]), text))) return false;
    }
    return true;
  };
  for (const filter of filters) if (await applies(filter)) return filter;
  return undefined;
}
