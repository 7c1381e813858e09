import { Refusal } from '../lib/intake/refusal.js';
import type { Credentials } from '../lib/ledger/credentials.js';

function decode(line: string): string {
  // RFC 4954 §4
  if (line === '*') throw new Refusal(501, '5.7.0 Authentication cancelled');
  if (!/^[A-Za-z0-9+/]*={0,2}$/.test(line)) throw new Refusal(501, '5.5.2 That is not base64');
  return Buffer.from(line, 'base64').toString();
}

const encode = (text: string): string => Buffer.from(text).toString('base64');

/** The server's side of AUTH: yields each challenge, and is given the client's answer. */
export function* saslExchange(argument: string): Generator<string, Credentials, string> {
  const [mechanism = '', initial] = argument.trim().split(/\s+/);
  if (mechanism.toUpperCase() === 'LOGIN') {
    const user = decode(initial ?? (yield encode('Username:')));
    return { user, password: decode(yield encode('Password:')) };
  }
  if (mechanism.toUpperCase() !== 'PLAIN') throw new Refusal(504, '5.5.4 Use AUTH PLAIN or LOGIN');
  // RFC 4616 §2. The identity to act as is ignored: a client is who it proves to be.
  const [, user, password, ...extra] = decode(initial ?? (yield '')).split('\0');
  if (user === undefined || password === undefined || extra.length > 0)
    throw new Refusal(501, '5.5.2 Malformed AUTH PLAIN');
  return { user, password };
}
