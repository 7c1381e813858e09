// Reads a DKIM-Signature field (RFC 6376 §3.5), and gives the header as its signer hashed it (§3.7).

import { canonicalDomain, isDnsName } from '../mail/address.js';
import { type Field, STRAY_PARAMETER, signedNames } from '../mail/fields.js';
import { tagsOf } from './tag-list.js';

const MAX_SIGNATURE_BYTES = 8000;

type Canonicalization = 'simple' | 'relaxed';

export interface Signature {
  field: Field;
  keyType: 'rsa' | 'ed25519';
  header: Canonicalization;
  body: Canonicalization;
  domain: string;
  selector: string;
  bodyHash: string;
  value: Buffer;
  expiresAt: number;
}

const isCanonicalization = (name: string): name is Canonicalization => name === 'simple' || name === 'relaxed';

/** Gives nothing for one that proves nothing: it leaves out From (§6.1.1) or part of the body (§8.2), or uses SHA-1 (RFC 8301 §3.1). */
export function readSignature(field: Field): Signature | undefined {
  if (field.name !== 'dkim-signature' || field.raw.length > MAX_SIGNATURE_BYTES) return undefined;
  const written = tagsOf(String(Buffer.from(field.raw.slice(field.raw.indexOf(':') + 1), 'latin1')));
  const tags = new Map(written);
  const tag = (name: string): string => tags.get(name) ?? '';
  if (tags.size < written.length || tag('v') !== '1' || tags.has('l') || !signedNames(field).includes('from'))
    return undefined;
  const keyType = (['rsa', 'ed25519'] as const).find((type) => tag('a').toLowerCase() === `${type}-sha256`);
  const [header = '', body = 'simple'] = (tag('c') || 'simple').toLowerCase().split('/');
  const [domain, selector] = [canonicalDomain(tag('d')), canonicalDomain(tag('s'))];
  // A resolver and a parser of URLs each end a name early at some other characters, and so would mean different domains.
  if (
    !keyType ||
    !isCanonicalization(header) ||
    !isCanonicalization(body) ||
    !isDnsName(`${selector}._domainkey.${domain}`)
  )
    return undefined;
  return {
    field,
    keyType,
    header,
    body,
    domain,
    selector,
    bodyHash: tag('bh').replace(/\s/g, ''),
    value: Buffer.from(tag('b'), 'base64'),
    expiresAt: /^\d+$/.test(tag('x')) ? Number(tag('x')) * 1000 : Number.POSITIVE_INFINITY,
  };
}

/** §3.4.2. Only a space and a tab are white space. */
function relaxed({ name, raw }: Field): string {
  const value = raw.slice(raw.indexOf(':') + 1).replaceAll('\r\n', '');
  return `${name}:${value.replace(/[ \t]+/g, ' ').replace(/^ | $/g, '')}`;
}

/** §8.15: readers show the first of these fields, and a signature covers the last. Some also add a stray parameter to one. */
export function hasUnsignedTwin({ field }: Signature, fields: readonly Field[]): boolean {
  const signed = signedNames(field);
  if (fields.some(({ raw }) => STRAY_PARAMETER.test(raw))) return true;
  return ['subject', 'content-type', 'content-transfer-encoding'].some((wanted) => {
    const covered = signed.filter((name) => name === wanted).length;
    const all = fields.filter(({ name }) => name === wanted).map(relaxed);
    return covered > 0 && all.length > covered && new Set(all).size > 1;
  });
}

export function signedHeader({ field, header }: Signature, fields: readonly Field[]): Buffer {
  const canonical = (each: Field): string => (header === 'relaxed' ? relaxed(each) : each.raw);
  const names = signedNames(field).filter(Boolean);
  const unused = new Map(names.map((name): [string, Field[]] => [name, []]));
  for (const each of fields) if (each !== field) unused.get(each.name)?.push(each);
  // §5.4.2: a name that is repeated takes its fields from the bottom up.
  const covered = names.flatMap((name) => unused.get(name)?.pop() ?? []);
  const start = field.raw.indexOf(':') + 1;
  const tags = field.raw.slice(start).split(';');
  const withoutValue = tags.map((tag) => /^\s*b\s*=/.exec(tag)?.[0] ?? tag).join(';');
  const lines = [...covered, { ...field, raw: field.raw.slice(0, start) + withoutValue }].map(canonical);
  return Buffer.from(lines.join('\r\n'), 'latin1');
}
