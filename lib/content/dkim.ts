/// <reference path="./mailauth-classes.d.ts" />
import { pipeline } from 'node:stream/promises';
import type { ParsedHeaders } from 'mailauth/lib/dkim/dkim-signer.js';
import { DkimSigner } from 'mailauth/lib/dkim/dkim-signer.js';
import * as z from 'zod';
import type { DkimKeys } from '../config/content.js';
import { canonicalDomain } from '../mail/address.js';
import { splitAtBlankLine } from '../mail/head.js';
import type { Runtime } from '../runtime/runtime.js';
import type { Bytes } from '../util/bytes.js';
import { bytesOf } from '../util/bytes.js';
import { describe } from '../util/errors.js';
import { inTurns } from '../util/turns.js';
import { BodyHash } from './body-hash.js';
import { protectBytes } from './header-bytes.js';

const failureSchema = z.object({ err: z.instanceof(Error) });

class Signer extends DkimSigner {
  override async messageHeaders(headers: ParsedHeaders): Promise<void> {
    await super.messageHeaders(headers);
    protectBytes(headers);
    for (const each of this.bodyHashes.values()) each.hasher = new BodyHash('relaxed');
  }
}

/** Mailauth's work grows with the square of a field's lines. Unfolding changes no relaxed signature (RFC 6376 §3.4.2). */
async function* forSigner(message: Bytes): Bytes {
  const { head, separator, body } = await splitAtBlankLine(message);
  const unfolded = head.toString('latin1').replace(/\r?\n(?=[ \t])/g, '');
  yield* bytesOf(Buffer.from(unfolded, 'latin1'), separator, inTurns(body));
}

/** Reads the message twice, since the signature goes above the body that it covers. */
export async function withDkim({ secrets, now }: Runtime, keys: DkimKeys, open: () => Bytes): Promise<Bytes> {
  const signatureData = await Promise.all(
    keys.map(async ({ domain, selector, key }) => ({
      signingDomain: canonicalDomain(domain),
      selector,
      privateKey: await secrets.text(key),
    })),
  );
  // With no time given, mailauth reads the clock twice, and a signature made across a second's end is void.
  const signer = new Signer({ signatureData, canonicalization: 'relaxed/relaxed', signTime: new Date(now()) });
  await pipeline(forSigner(open()), signer);
  const { signatureHeaders, errors } = signer;
  if (errors.length > 0)
    throw new Error(`DKIM signing failed: ${describe(failureSchema.safeParse(errors[0]).data?.err ?? errors[0])}`);
  if (signatureHeaders.length === 0) throw new Error('DKIM signing failed: the message has no header');
  return bytesOf(Buffer.from(`${signatureHeaders.join('\r\n')}\r\n`, 'latin1'), open());
}
