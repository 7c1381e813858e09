import * as z from 'zod';

export const pagingSchema = z.object({
  limit: z.coerce.number().int().min(1).max(200).default(50),
  cursor: z.string().max(400).optional().describe('The `next` of the page before.'),
});
export type Paging = z.output<typeof pagingSchema>;

export interface Page<Item> {
  items: Item[];
  next?: string | undefined;
}

export const pageSchema = <Item extends z.ZodType>(item: Item): z.ZodType<Page<z.output<Item>>> =>
  z.object({ items: z.array(item), next: z.string().optional().describe('Absent on the last page.') });

export async function firstPage<Item>(
  all: AsyncIterable<Item>,
  limit: number,
  cursorOf: (item: Item) => string,
): Promise<Page<Item>> {
  const items: Item[] = [];
  for await (const item of all) {
    const last = items[limit - 1];
    if (last !== undefined) return { items, next: cursorOf(last) };
    items.push(item);
  }
  return { items };
}

export const iso = (time: number): string => new Date(time).toISOString();
