// Verifies DKIM signatures (RFC 6376 §6). Mailauth's verifier takes `d=` and `s=` unchecked, and reads a tag list as if
// it had quotes and comments, so it passes some forgeries and fails some good mail.

import { createHash, createPublicKey, type KeyObject, verify } from 'node:crypto';
import type { Field } from '../mail/fields.js';
import { withCrlf } from '../mail/lines.js';
import type { FindRecords } from '../runtime/resolver.js';
import type { Bytes } from '../util/bytes.js';
import { BodyHash } from './body-hash.js';
import { hasUnsignedTwin, readSignature, type Signature, signedHeader } from './dkim-signature.js';
import { tagsOf } from './tag-list.js';

const MAX_SIGNATURES = 5;
/** An RSA key of 16,384 bits fits. One with an exponent of many kilobytes takes long to verify with. */
const MAX_KEY_RECORD = 4000;
/** RFC 8301 §3.2 */
const MIN_RSA_BITS = 1024;

export interface DkimResult extends Pick<Signature, 'domain' | 'selector'> {
  /** RFC 8601 §2.7.1 */
  result: 'pass' | 'fail' | 'neutral' | 'policy' | 'temperror';
}

const RSA_ALGORITHM = Buffer.from('300d06092a864886f70d0101010500', 'hex');

function derValue(tag: number, ...contents: Buffer[]): Buffer {
  const content = Buffer.concat(contents);
  return Buffer.concat([Buffer.from([tag, 0x82, content.length >> 8, content.length & 255]), content]);
}

/** The bytes are only ever read as a public key of this type. Node would also try them as a private key, which can take seconds. */
function decodeKey(bytes: Buffer, keyType: Signature['keyType']): KeyObject | undefined {
  try {
    // RFC 8463 §4: an Ed25519 key is published bare, though some leave its wrapping in front.
    const x = bytes.subarray(-32).toString('base64url');
    if (keyType === 'ed25519') return createPublicKey({ format: 'jwk', key: { kty: 'OKP', crv: 'Ed25519', x } });
    // An RSA key is nearly always wrapped, though §3.6.1 says that it is bare.
    const isWrapped = bytes.subarray(2, 4 + RSA_ALGORITHM.length).includes(RSA_ALGORITHM.subarray(2, -2));
    const key = isWrapped ? bytes : derValue(0x30, RSA_ALGORITHM, derValue(0x03, Buffer.from([0]), bytes));
    return createPublicKey({ format: 'der', type: 'spki', key });
  } catch {
    return undefined;
  }
}

/** §3.6.1. A name may have other records beside its key, and the first that looks like one counts. */
function keyIn(records: string[], { keyType }: Signature): KeyObject | undefined {
  const tags = records
    .filter(({ length }) => length <= MAX_KEY_RECORD)
    .map((record) => new Map(tagsOf(record)))
    .find((each) => each.has('p') && (each.get('v') ?? 'DKIM1').toUpperCase() === 'DKIM1');
  const allows = (name: string, ...wanted: string[]): boolean =>
    tags
      ?.get(name)
      ?.split(':')
      .some((each) => wanted.includes(each.trim().toLowerCase())) ?? true;
  if (!tags || !allows('k', keyType) || !allows('h', 'sha256') || !allows('s', 'email', '*')) return undefined;
  return decodeKey(Buffer.from(tags.get('p') ?? '', 'base64'), keyType);
}

async function checkHeader(signature: Signature, fields: Field[], find: FindRecords): Promise<DkimResult['result']> {
  const { keyType, selector, domain, value } = signature;
  const records = await find(`${selector}._domainkey.${domain}`, 'TXT').catch(() => undefined);
  if (!records) return 'temperror';
  const key = keyIn(records, signature);
  if (!key) return 'neutral';
  if ((key.asymmetricKeyDetails?.modulusLength ?? MIN_RSA_BITS) < MIN_RSA_BITS) return 'policy';
  const header = signedHeader(signature, fields);
  // RFC 8463 §3: Ed25519 signs the hash.
  const [algorithm, data] =
    keyType === 'rsa' ? ['sha256', header] : [null, createHash('sha256').update(header).digest()];
  return new Promise((resolve) =>
    verify(algorithm, data, key, value, (error, isGood) => resolve(!error && isGood ? 'pass' : 'fail')),
  );
}

/** Gives a result for each signature that is worth checking. */
export async function verifySignatures(
  fields: Field[],
  body: Bytes,
  find: FindRecords,
  now: number,
): Promise<DkimResult[]> {
  const signatures = fields.flatMap((each) => readSignature(each) ?? []).slice(0, MAX_SIGNATURES);
  const hashes = new Map(signatures.map((each) => [each.body, new BodyHash(each.body)]));
  for await (const chunk of hashes.size > 0 ? withCrlf(body) : body)
    for (const hash of hashes.values()) hash.update(chunk);
  const digests = new Map([...hashes].map(([canonicalization, hash]) => [canonicalization, hash.digest()]));
  const resultOf = async (signature: Signature): Promise<DkimResult['result']> => {
    if (signature.bodyHash !== digests.get(signature.body)) return 'fail';
    if (hasUnsignedTwin(signature, fields)) return 'policy';
    return signature.expiresAt < now ? 'neutral' : checkHeader(signature, fields, find);
  };
  return Promise.all(
    signatures.map(async (each) => ({ domain: each.domain, selector: each.selector, result: await resultOf(each) })),
  );
}
