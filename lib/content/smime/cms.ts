// Takes a CMS structure apart (RFC 5652), so that each of its parts can be parsed in a turn of its own.

import { ObjectIdentifier } from 'asn1js';
import { ContentInfo } from 'pkijs';
import { takingTurns } from '../../util/turns.js';
import type { Element } from './ber.js';
import { BerError, expecting, IDENTIFIER, octetsOf, readBer, SEQUENCE, SET, TAGGED_ZERO, writeElement } from './ber.js';

/** RFC 5083 §1.1 */
const AUTH_ENVELOPED_DATA = '1.2.840.113549.1.9.16.1.23';
/** Of one certificate, signer or recipient. */
const MAX_PART_BYTES = 32 * 1024;
/** Of all the certificates, or all the recipients. */
const MAX_PARTS_BYTES = 2 ** 20;

export interface Signed {
  kind: 'signed';
  isOverData: boolean;
  /** Nothing for a detached signature. */
  content: Buffer | undefined;
  certificates: Element[];
  signers: Element[];
}

export interface Enveloped {
  kind: 'enveloped';
  recipients: Element[];
  algorithm: Element;
  content: Buffer;
}

export const encodedIdentifier = (value: string): Buffer => Buffer.from(new ObjectIdentifier({ value }).toBER());

const isIdentifier = (element: Element | undefined, value: string): boolean =>
  element?.id === IDENTIFIER && octetsOf(element).equals(encodedIdentifier(value).subarray(2));

/** The other choices are kinds of certificate or recipient that we cannot use. */
const sequencesIn = (set: Element | undefined): Element[] => set?.children.filter(({ id }) => id === SEQUENCE) ?? [];

/** §5.1 and §5.2. Revocation lists are passed over. */
function readSigned([, , encapsulated, ...rest]: Element[]): Signed {
  const [type, tagged, surplus] = expecting(SEQUENCE, encapsulated).children;
  if (surplus || (tagged && expecting(TAGGED_ZERO, tagged).children.length !== 1))
    throw new BerError('A signature has more than one content, or an empty place for it');
  return {
    kind: 'signed',
    isOverData: isIdentifier(type, ContentInfo.DATA),
    content: tagged && octetsOf(tagged),
    certificates: sequencesIn(rest.find(({ id }) => id === TAGGED_ZERO)),
    signers: expecting(SET, rest.at(-1)).children,
  };
}

/** §6.1 */
function readEnveloped([, ...rest]: Element[]): Enveloped {
  const [recipients, encrypted] = rest.slice(Number(rest[0]?.id === TAGGED_ZERO));
  const [, algorithm, content] = expecting(SEQUENCE, encrypted).children;
  if (!content) throw new BerError('An envelope has no content');
  return {
    kind: 'enveloped',
    recipients: sequencesIn(expecting(SET, recipients)),
    algorithm: expecting(SEQUENCE, algorithm),
    content: octetsOf(content),
  };
}

/** §3. Gives nothing for what is malformed, or neither signed nor encrypted. */
export function readCms(ber: Buffer): Signed | Enveloped | { kind: 'authEnveloped' } | undefined {
  try {
    const [type, tagged] = expecting(SEQUENCE, readBer(ber)).children;
    const { children } = expecting(SEQUENCE, expecting(TAGGED_ZERO, tagged).children[0]);
    if (isIdentifier(type, ContentInfo.SIGNED_DATA)) return readSigned(children);
    if (isIdentifier(type, ContentInfo.ENVELOPED_DATA)) return readEnveloped(children);
    return isIdentifier(type, AUTH_ENVELOPED_DATA) ? { kind: 'authEnveloped' } : undefined;
  } catch (error) {
    if (error instanceof BerError) return undefined;
    throw error;
  }
}

/** The bytes of an element that is small enough for the library to parse. Throws BerError. */
export function partOf({ ber, start, end }: Element): Uint8Array<ArrayBuffer> {
  if (end - start > MAX_PART_BYTES) throw new BerError('A part is too large');
  return new Uint8Array(ber.subarray(start, end));
}

/** Throws if they are too large, or if one is malformed. */
export async function parseParts<T>(parts: Element[], parse: (part: Uint8Array<ArrayBuffer>) => T): Promise<T[]> {
  if (parts.reduce((sum, { start, end }) => sum + end - start, 0) > MAX_PARTS_BYTES)
    throw new BerError('The parts are too large');
  const giveWay = takingTurns();
  const parsed: T[] = [];
  for (const part of parts) {
    parsed.push(parse(partOf(part)));
    await giveWay();
  }
  return parsed;
}

export const writeCms = (contentType: string, content: Buffer[]): Buffer[] =>
  writeElement(SEQUENCE, [encodedIdentifier(contentType), ...writeElement(TAGGED_ZERO, content)]);
