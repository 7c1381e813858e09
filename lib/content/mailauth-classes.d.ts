// Mailauth ships no types for the classes behind dkimSign and dkimVerify. These are the members that we use.

declare module 'mailauth/lib/dkim/dkim-signer.js' {
  import { Writable } from 'node:stream';
  import type { ParsedHeaders } from 'mailauth/lib/dkim/dkim-verifier.js';

  export class DkimSigner extends Writable {
    constructor(options: object);
    /** By `relaxed:sha256:` and the like. */
    bodyHashes: Map<string, { hasher: object }>;
    signatureHeaders: string[];
    errors: unknown[];
    messageHeaders(headers: ParsedHeaders): Promise<void>;
  }
}

declare module 'mailauth/lib/dkim/dkim-verifier.js' {
  import { Writable } from 'node:stream';
  import type { DKIMResult } from 'mailauth';

  export interface ParsedHeaders {
    parsed: { line: Buffer }[];
  }

  export class DkimVerifier extends Writable {
    constructor(options: object);
    bodyHashes: Map<string, object>;
    signatureHeaders: { maxBodyLength: number | ''; skip?: boolean }[];
    results: DKIMResult[];
    messageHeaders(headers: ParsedHeaders): Promise<void>;
  }
}
