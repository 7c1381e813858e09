import { type Command, InvalidArgumentError } from 'commander';
import * as z from 'zod';
import { readDuration } from '../lib/config/values.js';

/** The flags that every command takes. */
export interface GlobalOptions {
  config?: string;
  dataDir?: string;
  stack?: string;
  region?: string;
  json?: true;
}

export const globalsOf = (command: Command): GlobalOptions => command.optsWithGlobals<GlobalOptions>();

export const examples = (...lines: string[]): string =>
  `\nExamples:\n${lines.map((line) => `  postern ${line}`).join('\n')}`;

/** For a flag that may be repeated, or list its values with commas. */
export const many = (value: string, earlier: string[] = []): string[] => [
  ...earlier,
  ...value
    .split(',')
    .map((item) => item.trim())
    .filter(Boolean),
];

export function count(value: string): number {
  if (!/^[1-9]\d*$/.test(value)) throw new InvalidArgumentError('Expected a whole number, from 1.');
  return Number(value);
}

export function span(value: string): number {
  const ms = readDuration(value.trim().toLowerCase());
  if (ms === undefined) throw new InvalidArgumentError('Expected a duration such as 30s or 5m.');
  return ms;
}

/** Reads a time, or a duration that counts from now in the given direction. */
export const moment =
  (direction: 1 | -1) =>
  (value: string): string => {
    const distance = /[a-z]$/i.test(value) ? readDuration(value.trim().toLowerCase()) : undefined;
    if (distance !== undefined) return new Date(Date.now() + direction * distance).toISOString();
    if (z.union([z.iso.date(), z.iso.datetime({ offset: true, local: true })]).safeParse(value).success)
      return new Date(value).toISOString();
    throw new InvalidArgumentError('Expected a duration such as 2h or 90d, or a time such as 2026-12-21T09:00:00Z.');
  };

/** Reads rates such as 60/minute into the form that the configuration has. */
export function readRate(written: string[]): Record<string, string> {
  return Object.fromEntries(
    written.map((item) => {
      const [, amount, initial = '', rest] = /^(\d+)\/(?=(?:second|minute|hour|day)$)(.)(.*)/.exec(item) ?? [];
      if (!amount) throw new Error(`${item}: expected a rate such as 60/minute, by second, minute, hour or day`);
      return [`per${initial.toUpperCase()}${rest}`, amount];
    }),
  );
}

export const showRate = (rate: Record<string, number | undefined> = {}): string =>
  Object.entries(rate)
    .map(([window, most]) => `${most}/${window.replace('per', '').toLowerCase()}`)
    .join(' and ');
