import { createHash, timingSafeEqual } from 'node:crypto';
import { named } from '../config/schema.js';
import type { Runtime } from '../runtime/runtime.js';

const digest = (text: string): Buffer => createHash('sha256').update(text).digest();

export async function checkPassword({ config, secrets }: Runtime, name: string, password: string): Promise<boolean> {
  const user = named(config.users, name);
  return user !== undefined && timingSafeEqual(digest(await secrets.text(user.password)), digest(password));
}
