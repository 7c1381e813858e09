// How strings, sets, dates and folder names are written on the wire. What goes out is Latin-1, a character a byte.

import iconv from 'iconv-lite';
import { BadError, fromUtf8, NoError } from './scanner.js';

const MONTHS = ['jan', 'feb', 'mar', 'apr', 'may', 'jun', 'jul', 'aug', 'sep', 'oct', 'nov', 'dec'];

export const toUtf8 = (text: string): string => Buffer.from(text).toString('latin1');

/** RFC 9051 §4.3: what a quoted string cannot hold goes in a literal, and a NUL in neither. */
export function string(bytes: string): string {
  if (/^[ -~]{0,1000}$/.test(bytes)) return `"${bytes.replace(/["\\]/g, '\\$&')}"`;
  return `{${bytes.length}}\r\n${bytes.replaceAll('\0', '\x80')}`;
}

export const nstring = (bytes: string | undefined): string => (bytes === undefined ? 'NIL' : string(bytes));

/** From ascending numbers. */
export function setOf(numbers: readonly number[]): string {
  const runs: string[] = [];
  for (let start = 0, at = 1; at <= numbers.length; at++) {
    if (numbers[at] === (numbers[at - 1] ?? 0) + 1) continue;
    runs.push(at - 1 > start ? `${numbers[start]}:${numbers[at - 1]}` : String(numbers[start]));
    start = at;
  }
  return runs.join(',');
}

export function dateTime(at: number, zone = 0): string {
  const [, day, month, year, time] = new Date(at + zone * 60_000).toUTCString().split(' ');
  const offset = String(Math.floor(Math.abs(zone) / 60) * 100 + (Math.abs(zone) % 60)).padStart(4, '0');
  return `"${day}-${month}-${year} ${time} ${zone < 0 ? '-' : '+'}${offset}"`;
}

/** The start of a day in UTC, or NaN. */
export function dayOf(day: string, month: string, year: string): number {
  const time = Date.UTC(Number(year), MONTHS.indexOf(month.toLowerCase()), Number(day));
  return MONTHS.includes(month.toLowerCase()) && new Date(time).getUTCDate() === Number(day) ? time : Number.NaN;
}

export function readDateTime(written: string): { at: number; zone: number } {
  const [, day = '', month = '', year = '', ...rest] =
    /^ ?(\d\d?)-(\w{3})-(\d{4}) ([01]\d|2[0-3]):([0-5]\d):([0-5]\d|60) ([+-])(\d\d)([0-5]\d)$/.exec(written) ?? [];
  const [hours = 0, minutes = 0, seconds = 0, , zoneHours = 0, zoneMinutes = 0] = rest.map(Number);
  const zone = (rest[3] === '-' ? -1 : 1) * (zoneHours * 60 + zoneMinutes);
  const at = dayOf(day, month, year) + ((hours * 60 + minutes - zone) * 60 + seconds) * 1000;
  if (Number.isNaN(at)) throw new BadError('Expected a time such as "17-Jul-2026 02:44:25 -0700"');
  return { at, zone };
}

/** RFC 3501 §5.1.3. IMAP4rev2 has UTF-8 instead. */
export function folderName(name: string, isRev2: boolean): string {
  return isRev2 ? `"${toUtf8(name).replace(/["\\]/g, '\\$&')}"` : string(iconv.encode(name, 'utf-7-imap').toString());
}

/** No folder's name is nearly so long, however it is encoded. */
const MAX_WRITTEN_NAME = 10_000;

export function readFolderName(written: string, isRev2: boolean, strict = true): string {
  if (written.length > MAX_WRITTEN_NAME) throw new NoError('[LIMIT] The name is too long');
  if (isRev2 || /[\x80-\xff]/.test(written)) return fromUtf8(written);
  const name = written.includes('&') ? iconv.decode(Buffer.from(written), 'utf-7-imap') : written;
  if (strict && written.includes('&') && iconv.encode(name, 'utf-7-imap').toString() !== written)
    throw new NoError('[CANNOT] The name is not in modified UTF-7, where & is written &-');
  return name;
}
