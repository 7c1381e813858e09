// A pass-through client's credentials, from the acceptance of its message to the last outcome.
import { createCipheriv, createDecipheriv, hkdfSync, randomBytes } from 'node:crypto';
import * as z from 'zod';
import type { Key, Table } from '../backend/backend.js';
import { shardOf } from './keys.js';

const credentialsSchema = z.object({ user: z.string(), password: z.string() });
export type Credentials = z.infer<typeof credentialsSchema>;

const sealedSchema = z.object({ v: z.literal(1), nonce: z.base64(), text: z.base64(), tag: z.base64() });
const MIN_SECRET_LENGTH = 32;

const itemKey = (id: string): Key => ({ partition: `login#${shardOf(id)}`, sort: id });

/** Each message has a key of its own, so that one's credentials cannot be moved to another. */
function keyFor(secret: string, id: string): Buffer {
  if (secret.length < MIN_SECRET_LENGTH)
    throw new Error(`passThrough.key needs at least ${MIN_SECRET_LENGTH} characters`);
  return Buffer.from(hkdfSync('sha256', secret, id, 'postern pass-through', 32));
}

export async function keepCredentials(
  table: Table,
  id: string,
  secret: string,
  credentials: Credentials,
): Promise<void> {
  const nonce = randomBytes(12);
  const cipher = createCipheriv('aes-256-gcm', keyFor(secret, id), nonce);
  const text = Buffer.concat([cipher.update(JSON.stringify(credentials)), cipher.final()]).toString('base64');
  await table.put({
    ...itemKey(id),
    data: { v: 1, nonce: nonce.toString('base64'), text, tag: cipher.getAuthTag().toString('base64') },
  });
}

export async function readCredentials(table: Table, id: string, secret: string): Promise<Credentials> {
  const { nonce, text, tag } = sealedSchema.parse((await table.get(itemKey(id)))?.data);
  const decipher = createDecipheriv('aes-256-gcm', keyFor(secret, id), Buffer.from(nonce, 'base64'), {
    authTagLength: 16,
  });
  decipher.setAuthTag(Buffer.from(tag, 'base64'));
  try {
    return credentialsSchema.parse(
      JSON.parse(String(Buffer.concat([decipher.update(text, 'base64'), decipher.final()]))),
    );
  } catch {
    throw new Error("The client's credentials cannot be decrypted: passThrough.key has changed");
  }
}

export const forgetCredentials = (table: Table, id: string): Promise<void> => table.delete(itemKey(id));
