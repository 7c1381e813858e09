import { X509Certificate } from 'node:crypto';
import { Certificate, IssuerAndSerialNumber, type RelativeDistinguishedNames } from 'pkijs';
import { describeSecret } from '../../config/secrets.js';
import type { SecretRef } from '../../config/values.js';
import { canonicalAddress } from '../../mail/address.js';
import { addressPatterns } from '../../mail/wildcard.js';
import type { Runtime } from '../../runtime/runtime.js';

export async function readCertificates(
  { secrets }: Runtime,
  ref: SecretRef,
): Promise<[X509Certificate, ...X509Certificate[]]> {
  const blocks = (await secrets.text(ref)).match(/-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g) ?? [];
  const [first, ...rest] = blocks.map((block) => new X509Certificate(block));
  if (!first) throw new Error(`${describeSecret(ref)} holds no PEM certificate`);
  return [first, ...rest];
}

/** Pkijs compares names with `localeCompare`, which takes the square of a run of combining marks. */
export const MAX_NAME_BYTES = 2048;

export const isShortName = ({ valueBeforeDecode }: RelativeDistinguishedNames): boolean =>
  valueBeforeDecode.byteLength <= MAX_NAME_BYTES;

export const parsed = ({ raw }: X509Certificate): Certificate => Certificate.fromBER(new Uint8Array(raw));

export const idOf = ({ issuer, serialNumber }: Certificate): IssuerAndSerialNumber =>
  new IssuerAndSerialNumber({ issuer, serialNumber });

export const isCurrent = ({ validFrom, validTo }: X509Certificate, now: number): boolean =>
  Date.parse(validFrom) <= now && now <= Date.parse(validTo);

/** The entry for an address: its own, or else the first whose wildcard covers it. */
export function entryFor<T>(table: Record<string, T> = {}, address = ''): T | undefined {
  const fitting = Object.entries(table).filter(([pattern]) => addressPatterns([pattern])(canonicalAddress(address)));
  return (fitting.find(([pattern]) => !pattern.includes('*')) ?? fitting[0])?.[1];
}
