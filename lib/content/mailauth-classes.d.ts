// Mailauth ships no types for the class behind dkimSign. These are the members that we use.

declare module 'mailauth/lib/dkim/dkim-signer.js' {
  import { Writable } from 'node:stream';

  export interface ParsedHeaders {
    parsed: { line: Buffer }[];
  }

  export class DkimSigner extends Writable {
    constructor(options: object);
    /** By `relaxed:sha256:` and the like. */
    bodyHashes: Map<string, { hasher: object }>;
    signatureHeaders: string[];
    errors: unknown[];
    messageHeaders(headers: ParsedHeaders): Promise<void>;
  }
}
