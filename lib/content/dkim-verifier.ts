// Mailauth's verifier, with our hash of the body.

/// <reference path="./mailauth-classes.d.ts" />
import { pipeline } from 'node:stream/promises';
import type { DKIMResult, DNSResolver } from 'mailauth';
import { DkimVerifier } from 'mailauth/lib/dkim/dkim-verifier.js';
import type { Bytes } from '../util/bytes.js';
import { BodyHash } from './body-hash.js';

class Verifier extends DkimVerifier {
  override async messageHeaders(headers: unknown): Promise<void> {
    await super.messageHeaders(headers);
    for (const key of this.bodyHashes.keys()) {
      const hash = new BodyHash(key.startsWith('relaxed:') ? 'relaxed' : 'simple');
      // That offset matters only to a signature with `l=`, and we check none.
      this.bodyHashes.set(key, Object.assign(hash, { getMimeStructureStart: () => 0 }));
    }
  }
}

export async function verifySignatures(message: Bytes, resolver: DNSResolver): Promise<DKIMResult[]> {
  const verifier = new Verifier({ resolver, sender: '<>' });
  await pipeline(message, verifier);
  return verifier.results;
}
