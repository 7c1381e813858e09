// Runs a saved query over log lines, where there is no Logs Insights to run it.

import * as z from 'zod';
import type { SavedQuery } from '../telemetry/queries.js';
import { HOUR, PERCENTILES } from '../telemetry/queries.js';
import { jsonIn } from '../util/json.js';

export type Row = Record<string, string | number | undefined>;

export interface Question {
  query: SavedQuery;
  value: string;
  since: number;
  limit: number;
}

const recordSchema = z.looseObject({ timestamp: z.string() });
type Line = z.infer<typeof recordSchema>;

export async function* matchingLines(
  texts: AsyncIterable<string>,
  { query, value, since }: Question,
): AsyncGenerator<Line> {
  for await (const text of texts) {
    const line = recordSchema.safeParse(jsonIn(text)).data;
    if (!line || Date.parse(line.timestamp) < since) continue;
    if (query.wanted && String(line[query.wanted]).toLowerCase() !== value.toLowerCase()) continue;
    if (Object.entries(query.where).every(([name, values]) => values.includes(String(line[name])))) yield line;
  }
}

function pick(line: Line, names: string[]): Row {
  const cell = (value: unknown): Row[string] =>
    typeof value === 'number' || value === undefined ? value : String(value);
  return Object.fromEntries(
    names.map((name) => [name, name === HOUR ? `${line.timestamp.slice(0, 13)}:00Z` : cell(line[name])]),
  );
}

export async function answer(texts: AsyncIterable<string>, question: Question): Promise<Row[]> {
  const {
    query: { show },
    limit,
  } = question;
  const latest = (rows: Row[]): Row[] =>
    rows.sort((a, b) => Date.parse(String(a.timestamp)) - Date.parse(String(b.timestamp))).slice(-limit);
  let rows: Row[] = [];
  const groups = new Map<string, { row: Row; values: number[] }>();
  for await (const line of matchingLines(texts, question)) {
    if ('fields' in show) {
      if (rows.push(pick(line, ['timestamp', ...show.fields])) > 2 * limit) rows = latest(rows);
      continue;
    }
    const row = pick(line, show.by);
    const group = groups.get(JSON.stringify(row)) ?? { row, values: [] };
    groups.set(JSON.stringify(row), group);
    group.values.push('percentiles' in show ? Number(line[show.percentiles]) : 1);
  }
  if ('fields' in show) return latest(rows);
  const ranked = [...groups.values()].sort(
    (a, b) => String(b.row[HOUR]).localeCompare(String(a.row[HOUR])) || b.values.length - a.values.length,
  );
  return ranked.slice(0, limit).map(({ row, values }) => {
    if ('count' in show) return { ...row, [show.count]: values.length };
    values.sort((a, b) => a - b);
    return {
      ...row,
      ...Object.fromEntries(
        PERCENTILES.map((rank) => [`p${rank}`, values[Math.ceil((values.length * rank) / 100) - 1]]),
      ),
    };
  });
}
