// Mailauth's verifier, with our hash of the body.

/// <reference path="./mailauth-classes.d.ts" />
import { pipeline } from 'node:stream/promises';
import type { DKIMResult, DNSResolver } from 'mailauth';
import { DkimVerifier, type ParsedHeaders } from 'mailauth/lib/dkim/dkim-verifier.js';
import type { Bytes } from '../util/bytes.js';
import { BodyHash } from './body-hash.js';
import { protectBytes } from './header-bytes.js';

class Verifier extends DkimVerifier {
  override async messageHeaders(headers: ParsedHeaders): Promise<void> {
    await super.messageHeaders(headers);
    protectBytes(headers);
    // Its parser can find an `l=` that ours has not, as behind a comment.
    for (const signature of this.signatureHeaders) signature.skip ||= signature.maxBodyLength !== '';
    for (const key of this.bodyHashes.keys()) {
      const hash = new BodyHash(key.startsWith('relaxed:') ? 'relaxed' : 'simple');
      // That offset matters only to a signature with `l=`, and we check none.
      this.bodyHashes.set(key, Object.assign(hash, { getMimeStructureStart: () => 0 }));
    }
  }
}

/** An RSA key of 16,384 bits fits. One with an exponent of many kilobytes takes long to verify with. */
const MAX_KEY_RECORD = 4000;

const withoutLongKeys =
  (resolver: DNSResolver): DNSResolver =>
  async (name, type) =>
    ((await resolver(name, type)) as string[][]).filter((pieces) => pieces.join('').length <= MAX_KEY_RECORD);

export async function verifySignatures(message: Bytes, resolver: DNSResolver): Promise<DKIMResult[]> {
  const verifier = new Verifier({ resolver: withoutLongKeys(resolver), sender: '<>' });
  await pipeline(message, verifier);
  return verifier.results;
}
