// Verifies DKIM signatures (RFC 6376 §6). Mailauth's verifier takes `d=` and `s=` unchecked, and reads a tag list as if
// it had quotes and comments, so it passes some forgeries and fails some good mail.

import { createHash, createPublicKey, type KeyObject, verify } from 'node:crypto';
import type { Field } from '../mail/fields.js';
import { withCrlf } from '../mail/lines.js';
import type { Bytes } from '../util/bytes.js';
import { BodyHash } from './body-hash.js';
import { readSignature, type Signature, signedHeader } from './dkim-signature.js';
import { tagsOf } from './tag-list.js';

const MAX_SIGNATURES = 5;
/** An RSA key of 16,384 bits fits. One with an exponent of many kilobytes takes long to verify with. */
const MAX_KEY_RECORD = 4000;
/** RFC 8301 §3.2 */
const MIN_RSA_BITS = 1024;

/** Gives the TXT records at a name, and throws if DNS cannot tell. */
export type FindTexts = (name: string) => Promise<string[]>;

export interface DkimResult extends Pick<Signature, 'domain' | 'selector'> {
  /** RFC 8601 §2.7.1 */
  result: 'pass' | 'fail' | 'neutral' | 'policy' | 'temperror';
}

function decodeKey(bytes: Buffer): KeyObject | undefined {
  // RFC 8463 §4: an Ed25519 key is published bare. An RSA key is met in two forms.
  const forms = [
    { format: 'der', type: 'spki', key: bytes },
    { format: 'der', type: 'pkcs1', key: bytes },
    { format: 'jwk', key: { kty: 'OKP', crv: 'Ed25519', x: bytes.toString('base64url') } },
  ] as const;
  for (const form of forms) {
    try {
      return createPublicKey(form);
    } catch {
      // It may be in the next form.
    }
  }
}

/** §3.6.1. A name may have other records beside its key, and the first that looks like one counts. */
function keyIn(records: string[], { keyType }: Signature): KeyObject | undefined {
  const tags = records
    .filter(({ length }) => length <= MAX_KEY_RECORD)
    .map((record) => new Map(tagsOf(record)))
    .find((each) => each.has('p') && (each.get('v') ?? 'DKIM1').toUpperCase() === 'DKIM1');
  const key = tags && decodeKey(Buffer.from(tags.get('p') ?? '', 'base64'));
  return key?.asymmetricKeyType === keyType && (tags?.get('k') ?? keyType).toLowerCase() === keyType ? key : undefined;
}

async function checkHeader(signature: Signature, fields: Field[], findTexts: FindTexts): Promise<DkimResult['result']> {
  const { keyType, selector, domain, value } = signature;
  const records = await findTexts(`${selector}._domainkey.${domain}`).catch(() => undefined);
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
  findTexts: FindTexts,
  now: number,
): Promise<DkimResult[]> {
  const signatures = fields.flatMap((each) => readSignature(each) ?? []).slice(0, MAX_SIGNATURES);
  const hashes = new Map(signatures.map((each) => [each.body, new BodyHash(each.body)]));
  for await (const chunk of hashes.size > 0 ? withCrlf(body) : body)
    for (const hash of hashes.values()) hash.update(chunk);
  const digests = new Map([...hashes].map(([canonicalization, hash]) => [canonicalization, hash.digest()]));
  const resultOf = async (signature: Signature): Promise<DkimResult['result']> => {
    if (signature.bodyHash !== digests.get(signature.body)) return 'fail';
    return signature.expiresAt < now ? 'neutral' : checkHeader(signature, fields, findTexts);
  };
  return Promise.all(
    signatures.map(async (each) => ({ domain: each.domain, selector: each.selector, result: await resultOf(each) })),
  );
}
