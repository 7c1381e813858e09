import { unmaskAuthor, withoutOverrides } from '../mail/display.js';

export function when(time: string | undefined): string {
  if (!time) return '–';
  const date = new Date(time);
  const day = date.toDateString() === new Date().toDateString() ? {} : ({ month: 'short', day: 'numeric' } as const);
  return date.toLocaleString(undefined, {
    ...day,
    year: date.getFullYear() === new Date().getFullYear() ? undefined : 'numeric',
    hour: '2-digit',
    minute: '2-digit',
    second: '2-digit',
    hourCycle: 'h23',
  });
}

function scaled(value: number, units: [name: string, size: number][]): string {
  const [name, size] = units.findLast((unit) => value >= unit[1]) ?? units[0] ?? ['', 1];
  return `${(value / size).toLocaleString(undefined, { maximumFractionDigits: value < 10 * size ? 1 : 0 })} ${name}`;
}

export const bytes = (size: number): string =>
  scaled(size, [
    ['B', 1],
    ['KB', 2 ** 10],
    ['MB', 2 ** 20],
    ['GB', 2 ** 30],
  ]);
export const lasting = (ms: number): string =>
  scaled(ms, [
    ['ms', 1],
    ['s', 1000],
    ['min', 60_000],
    ['h', 3_600_000],
  ]);
export const subjectOf = ({ subject }: { subject: string }): string => subject || '(no subject)';
export const listOf = (text = ''): string[] =>
  text
    .split(',')
    .map((item) => item.trim())
    .filter(Boolean);

/** For a list: the time today, and otherwise the day. */
export function briefly(time: string): string {
  const [date, now] = [new Date(time), new Date()];
  if (date.toDateString() === now.toDateString()) return date.toLocaleTimeString(undefined, { timeStyle: 'short' });
  const year = date.getFullYear() === now.getFullYear() ? undefined : 'numeric';
  return date.toLocaleDateString(undefined, { year, month: 'short', day: 'numeric' });
}

interface Authored {
  author: string;
  authorAddress?: string | undefined;
}

export const authorOf = ({ author, authorAddress }: Authored): string =>
  unmaskAuthor(author, authorAddress) ?? withoutOverrides(author);

/** For a list: only the display name, unless that could mislead. */
export const nameIn = ({ author, authorAddress }: Authored): string =>
  unmaskAuthor(author, authorAddress) ?? withoutOverrides(author.replace(/^"?(.+?)"? ?<.*/, '$1'));

export const plural = (count: number, noun: string): string =>
  `${count.toLocaleString()} ${noun}${count === 1 ? '' : 's'}`;
