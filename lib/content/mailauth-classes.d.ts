// Mailauth ships no types for the classes behind dkimSign and dkimVerify. These are the members that we use.

declare module 'mailauth/lib/dkim/dkim-signer.js' {
  import { Writable } from 'node:stream';

  export class DkimSigner extends Writable {
    constructor(options: object);
    /** By `relaxed:sha256:` and the like. */
    bodyHashes: Map<string, { hasher: object }>;
    signatureHeaders: string[];
    errors: unknown[];
    messageHeaders(headers: unknown): Promise<void>;
  }
}

declare module 'mailauth/lib/dkim/dkim-verifier.js' {
  import { Writable } from 'node:stream';
  import type { DKIMResult } from 'mailauth';

  export class DkimVerifier extends Writable {
    constructor(options: object);
    bodyHashes: Map<string, object>;
    results: DKIMResult[];
    messageHeaders(headers: unknown): Promise<void>;
  }
}
