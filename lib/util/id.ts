import { randomInt } from 'node:crypto';

const TIME_LENGTH = 9;
const RANDOM_LENGTH = 7;

const base32 = (value: number, length: number): string => value.toString(32).padStart(length, '0');

export function randomToken(): string {
  return base32(randomInt(32 ** RANDOM_LENGTH), RANDOM_LENGTH);
}

/** Sorts before every id made at `time` or later. */
export function idFloor(time: number): string {
  return base32(Math.max(0, Math.floor(time)), TIME_LENGTH);
}

/** 23 characters that sort by time: milliseconds, then 70 random bits. */
export function newId(time: number): string {
  return idFloor(time) + randomToken() + randomToken();
}

export function timeOf(id: string): number {
  return Number.parseInt(id.slice(0, TIME_LENGTH), 32);
}
