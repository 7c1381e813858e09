// Web Push (RFC 8030), encrypted (RFC 8291) and signed (VAPID, RFC 8292).

import {
  createCipheriv,
  createECDH,
  createPrivateKey,
  generateKeyPairSync,
  hkdfSync,
  randomBytes,
  sign,
} from 'node:crypto';
import * as z from 'zod';
import type { BrowserSubscription } from '../access/subscriptions.js';
import { publicLookup } from '../runtime/public-lookup.js';
import type { Runtime } from '../runtime/runtime.js';
import { exchange } from '../transports/http/exchange.js';
import { hostOf } from '../transports/http/proxy.js';
import { within } from '../util/async.js';

const PUSH_MS = 4000;
const RECORD_SIZE = Buffer.from([0, 0, 16, 0]);

const signerSchema = z.object({ kty: z.string(), crv: z.string(), x: z.string(), y: z.string(), d: z.string() });

/** Made at first use, and the same from then on, since every subscription is bound to it. */
async function signerOf(runtime: Runtime): Promise<z.infer<typeof signerSchema>> {
  const key = { partition: 'mailbox#push', sort: 'signer' };
  const item = await runtime.backend.table.get(key);
  if (item) return signerSchema.parse(item.data);
  const data = generateKeyPairSync('ec', { namedCurve: 'prime256v1' }).privateKey.export({ format: 'jwk' });
  await runtime.backend.table.put({ ...key, data }, null);
  return signerOf(runtime);
}

export async function publicKeyOf(runtime: Runtime): Promise<string> {
  const { x, y } = await signerOf(runtime);
  return Buffer.concat([Buffer.from([4]), Buffer.from(x, 'base64url'), Buffer.from(y, 'base64url')]).toString(
    'base64url',
  );
}

/** RFC 8291 §3.4, as one record of RFC 8188. */
function encrypted({ keys }: BrowserSubscription, text: string): Buffer {
  const [theirs, salt, ours] = [Buffer.from(keys.p256dh, 'base64url'), randomBytes(16), createECDH('prime256v1')];
  const sender = ours.generateKeys();
  const info = Buffer.concat([Buffer.from('WebPush: info\0'), theirs, sender]);
  const secret = Buffer.from(
    hkdfSync('sha256', ours.computeSecret(theirs), Buffer.from(keys.auth, 'base64url'), info, 32),
  );
  const derive = (name: string, length: number): Buffer =>
    Buffer.from(hkdfSync('sha256', secret, salt, `Content-Encoding: ${name}\0`, length));
  const cipher = createCipheriv('aes-128-gcm', derive('aes128gcm', 16), derive('nonce', 12));
  const sealed = [cipher.update(`${text}\x02`), cipher.final(), cipher.getAuthTag()];
  return Buffer.concat([salt, RECORD_SIZE, Buffer.from([sender.length]), sender, ...sealed]);
}

async function vapid(runtime: Runtime, aud: string): Promise<string> {
  const claims = {
    aud,
    exp: Math.floor(runtime.now() / 1000) + 3600,
    sub: `mailto:postmaster@${runtime.config.hostname}`,
  };
  const signed = [{ typ: 'JWT', alg: 'ES256' }, claims]
    .map((part) => Buffer.from(JSON.stringify(part)).toString('base64url'))
    .join('.');
  const key = createPrivateKey({ key: await signerOf(runtime), format: 'jwk' });
  const signature = sign('sha256', Buffer.from(signed), { key, dsaEncoding: 'ieee-p1363' }).toString('base64url');
  return `vapid t=${signed}.${signature}, k=${await publicKeyOf(runtime)}`;
}

/** A subscription's URL is a user's input. Throws if it may not be reached, and otherwise gives the way there. */
export async function lookupFor({ config, lookup }: Runtime, url: URL): Promise<Runtime['lookup']> {
  if (config.api.push.allowPrivate) return lookup;
  if (url.protocol !== 'https:') throw new Error('a push service must be https://');
  return publicLookup(lookup, hostOf(url));
}

async function post(runtime: Runtime, subscription: BrowserSubscription, text: string): Promise<'sent' | 'gone'> {
  const url = new URL(subscription.endpoint);
  const headers = {
    authorization: await vapid(runtime, url.origin),
    'content-encoding': 'aes128gcm',
    'content-type': 'application/octet-stream',
    ttl: '86400',
  };
  const means = { env: runtime.env, lookup: await lookupFor(runtime, url), signal: AbortSignal.timeout(PUSH_MS) };
  const { status } = await exchange({ url, method: 'POST', headers, body: encrypted(subscription, text) }, means);
  // RFC 8030 §7.3
  if (status === 404 || status === 410) return 'gone';
  if (status >= 300) throw new Error(`${url.host} answered HTTP ${status}`);
  return 'sent';
}

/** `gone` says that the push service no longer knows the subscription. */
export const sendPush = (runtime: Runtime, subscription: BrowserSubscription, text: string): Promise<'sent' | 'gone'> =>
  within(PUSH_MS, 'The push', post(runtime, subscription, text));
