import { X509Certificate } from 'node:crypto';
import type { AsnType } from 'asn1js';
import { ContentInfo, type FindIssuerCallback, SignedData, SignedDataVerifyError } from 'pkijs';
import type { SMIME_RESULTS } from '../../config/match.js';
import type { Content } from '../../mail/content.js';
import type { Runtime } from '../../runtime/runtime.js';
import { collect } from '../../util/bytes.js';
import { parsed, readCertificates, readCms } from './cms.js';
import { authorOf, opaqueBody, typeOf, withRawEntity } from './entity.js';

export type SmimeResult = (typeof SMIME_RESULTS)[number];

/** RFC 8550 §4.4.4: emailProtection, or anyExtendedKeyUsage. */
const MAIL_USAGES = ['1.3.6.1.5.5.7.3.4', '2.5.29.37.0'];
const CHAIN_FAILED = 5;
/** A hostile chain could keep the search for a path busy. */
const MAX_CERTIFICATES = 8;
const MAX_NESTED_SIGNATURES = 3;
const MAX_ISSUER_SEARCHES = 32;

/** Pkijs follows issuers for ever if two certify each other. */
function boundedIssuerSearch(): FindIssuerCallback {
  let left = MAX_ISSUER_SEARCHES;
  return async (certificate, engine, crypto) =>
    left-- > 0 ? engine.defaultFindIssuer(certificate, engine, crypto) : [];
}

/** RFC 1847 §2.1: exactly two parts. Gives the first one's bytes, and the second one's content. */
function splitSigned(body: Buffer, boundary: string): { data: Buffer; signature: Buffer } | undefined {
  // RFC 2046 §5.1.1 allows 70 characters, and the search for a much longer one is slow.
  if (boundary.length > 200) return undefined;
  const pieces = `\r\n${body.toString('latin1')}`.split(`\r\n--${boundary}`, 5);
  const [data, signature] = pieces.slice(1, 3).map((piece) => /^[ \t]*\r\n(.*)$/s.exec(piece)?.[1]);
  if (pieces.length !== 4 || !pieces[3]?.startsWith('--') || !data || !signature) return undefined;
  return {
    data: Buffer.from(data, 'latin1'),
    signature: Buffer.from(signature.slice(signature.indexOf('\r\n\r\n')), 'base64'),
  };
}

async function judge(runtime: Runtime, content: Content, schema: AsnType, data?: Buffer): Promise<SmimeResult> {
  const ca = runtime.config.smime?.ca;
  if (!ca) throw new Error('Verifying S/MIME needs smime.ca');
  const trustedCerts = (await readCertificates(runtime, ca)).map(parsed);
  try {
    const signed = new SignedData({ schema });
    const { eContent, eContentType } = signed.encapContentInfo;
    // With content of its own, a signature would be checked against that, and not against what the reader sees.
    if (
      eContentType !== ContentInfo.DATA ||
      Boolean(eContent) === Boolean(data) ||
      (signed.certificates?.length ?? 0) > MAX_CERTIFICATES
    )
      return 'fail';
    const options = {
      signer: 0,
      data: data && new Uint8Array(data).buffer,
      checkDate: new Date(runtime.now()),
      extendedMode: true as const,
    };
    const { signatureVerified, signerCertificate } = await signed.verify(options);
    if (!signatureVerified || !signerCertificate) return 'fail';
    const { certificatePath } = await signed.verify({
      ...options,
      checkChain: true,
      trustedCerts,
      findIssuer: boundedIssuerSearch(),
    });
    const signer = new X509Certificate(Buffer.from(signerCertificate.toSchema().toBER()));
    const leads = certificatePath.some(({ tbsView }) => Buffer.from(tbsView).equals(signerCertificate.tbsView));
    const forMail = signer.keyUsage?.some((usage) => MAIL_USAGES.includes(usage)) ?? true;
    // RFC 8550 §3
    const author = authorOf(content);
    return leads && forMail && author && [author, author.toLowerCase()].some((each) => signer.checkEmail(each))
      ? 'pass'
      : 'untrusted';
  } catch (error) {
    return error instanceof SignedDataVerifyError && error.code === CHAIN_FAILED ? 'untrusted' : 'fail';
  }
}

/** `untrusted` is a sound signature that no configured authority ties to the From address. */
export async function verifySmime(runtime: Runtime, content: Content): Promise<SmimeResult> {
  const { value, params } = typeOf(content);
  if (value === 'multipart/signed' && /pkcs7-signature/i.test(params.protocol ?? '')) {
    const parts = splitSigned(await collect(content.body()), params.boundary ?? '');
    const cms = parts && readCms(parts.signature);
    return cms?.type === ContentInfo.SIGNED_DATA ? judge(runtime, content, cms.schema, parts?.data) : 'fail';
  }
  const der = await opaqueBody(content);
  const cms = der && readCms(der);
  if (cms?.type === ContentInfo.SIGNED_DATA) return judge(runtime, content, cms.schema);
  return der && /signed-data/i.test(params['smime-type'] ?? '') ? 'fail' : 'none';
}

/**
 * The message as a reader would show it: what an opaque signature wraps (RFC 8551 §3.5.2), or else itself. Gives nothing
 * if we cannot parse it, since a reader may do better.
 */
export async function withoutOpaqueSignature(content: Content, depth = 0): Promise<Content | undefined> {
  const der = await opaqueBody(content);
  if (!der) return content;
  const cms = readCms(der);
  if (cms?.type !== ContentInfo.SIGNED_DATA) return cms && content;
  if (depth === MAX_NESTED_SIGNATURES) return undefined;
  let inside: ArrayBuffer | undefined;
  try {
    const { eContent } = new SignedData({ schema: cms.schema }).encapContentInfo;
    // Asn1js leaves out the content of chunks within chunks.
    if (eContent?.valueBlock.value.some(({ idBlock }) => idBlock.isConstructed)) return undefined;
    inside = eContent?.getValue();
  } catch {
    return undefined;
  }
  return inside ? withoutOpaqueSignature(await withRawEntity(content, Buffer.from(inside)), depth + 1) : content;
}
