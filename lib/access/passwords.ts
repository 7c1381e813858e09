import { randomBytes, type ScryptOptions, scrypt, timingSafeEqual } from 'node:crypto';
import { promisify } from 'node:util';
import { PASSWORD_HASH } from '../config/users.js';

const derive = promisify<string, Buffer, number, ScryptOptions, Buffer>(scrypt);

/** 16 MiB. A Fargate task has little memory, so the work comes from `p`. */
const COST = { ln: 14, r: 8, p: 2 };
const maxmem = 256 * 2 ** 20;

const unpadded = (bytes: Buffer): string => bytes.toString('base64').replace(/=+$/, '');

export async function hashPassword(password: string): Promise<string> {
  const { ln, r, p } = COST;
  const salt = randomBytes(16);
  return `$scrypt$ln=${ln},r=${r},p=${p}$${unpadded(salt)}$${unpadded(await derive(password, salt, 32, { N: 2 ** ln, r, p, maxmem }))}`;
}

export async function matchesHash(password: string, hash: string): Promise<boolean> {
  const [, ln, r, p, salt = '', digest = ''] = PASSWORD_HASH.exec(hash) ?? [];
  const expected = Buffer.from(digest, 'base64');
  const options = { N: 2 ** Number(ln), r: Number(r), p: Number(p), maxmem };
  return timingSafeEqual(expected, await derive(password, Buffer.from(salt, 'base64'), expected.length, options));
}
