import { X509Certificate } from 'node:crypto';
import {
  Certificate,
  type FindIssuerCallback,
  IssuerAndSerialNumber,
  SignedData,
  SignedDataVerifyError,
  SignerInfo,
} from 'pkijs';
import type { SMIME_RESULTS } from '../../config/match.js';
import type { Content } from '../../mail/content.js';
import type { Runtime } from '../../runtime/runtime.js';
import { takingTurns } from '../../util/turns.js';
import { isShortName, MAX_NAME_BYTES, parsed, readCertificates } from './certificates.js';
import { parseParts, readCms, type Signed } from './cms.js';
import { splitSigned } from './detached.js';
import { authorOf, opaqueBody, typeOf, withRawEntity } from './entity.js';

export type SmimeResult = (typeof SMIME_RESULTS)[number];

/** RFC 8550 §4.4.4: emailProtection, or anyExtendedKeyUsage. */
const MAIL_USAGES = ['1.3.6.1.5.5.7.3.4', '2.5.29.37.0'];
const AUTHORITY_KEY_ID = '2.5.29.35';
const CHAIN_FAILED = 5;
/** A hostile chain could keep the search for a path busy. */
const MAX_CERTIFICATES = 8;
const MAX_NESTED_SIGNATURES = 3;
const MAX_ISSUER_SEARCHES = 32;

/** Pkijs follows issuers for ever if two certify each other. */
function boundedIssuerSearch(): FindIssuerCallback {
  let left = MAX_ISSUER_SEARCHES;
  const giveWay = takingTurns();
  return async (certificate, engine, crypto) => {
    await giveWay();
    return left-- > 0 ? engine.defaultFindIssuer(certificate, engine, crypto) : [];
  };
}

/** RFC 5280 §4.2.1.1: the authority's key identifier may hold a name too. */
const hasShortNames = ({ issuer, subject, extensions = [] }: Certificate): boolean =>
  [issuer, subject].every(isShortName) &&
  !extensions.some(
    ({ extnID, extnValue }) => extnID === AUTHORITY_KEY_ID && extnValue.valueBlock.valueHexView.length > MAX_NAME_BYTES,
  );

async function judge(runtime: Runtime, content: Content, cms: Signed, detached?: Buffer): Promise<SmimeResult> {
  const ca = runtime.config.smime?.ca;
  if (!ca) throw new Error('Verifying S/MIME needs smime.ca');
  const trustedCerts = (await readCertificates(runtime, ca)).map(parsed);
  // With content of its own, a signature would be checked against that, and not against what the reader sees.
  if (detached && cms.content) return 'fail';
  const data = detached ?? cms.content;
  if (!data || !cms.isOverData || cms.certificates.length > MAX_CERTIFICATES) return 'fail';
  try {
    const certificates = await parseParts(cms.certificates, (part) => Certificate.fromBER(part));
    const signerInfos = await parseParts(cms.signers.slice(0, 1), (part) => SignerInfo.fromBER(part));
    const isLong = ({ sid }: SignerInfo): boolean => sid instanceof IssuerAndSerialNumber && !isShortName(sid.issuer);
    if (!certificates.every(hasShortNames) || signerInfos.some(isLong)) return 'fail';
    const signed = new SignedData({ certificates, signerInfos });
    const options = {
      signer: 0,
      data: new Uint8Array(data).buffer,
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
    const parts = await splitSigned(content);
    const cms = parts && readCms(parts.signature);
    return cms?.kind === 'signed' ? judge(runtime, content, cms, parts?.data) : 'fail';
  }
  const ber = await opaqueBody(content);
  const cms = ber && readCms(ber);
  if (cms?.kind === 'signed') return judge(runtime, content, cms);
  return ber && /signed-data/i.test(params['smime-type'] ?? '') ? 'fail' : 'none';
}

/**
 * The message as a reader would show it: what an opaque signature wraps (RFC 8551 §3.5.2), or else itself. Gives nothing
 * if we cannot parse it, since a reader may do better.
 */
export async function withoutOpaqueSignature(content: Content, depth = 0): Promise<Content | undefined> {
  const ber = await opaqueBody(content);
  if (!ber) return content;
  const cms = readCms(ber);
  if (cms?.kind !== 'signed') return cms && content;
  if (!cms.content) return content;
  if (depth === MAX_NESTED_SIGNATURES) return undefined;
  return withoutOpaqueSignature(await withRawEntity(content, cms.content), depth + 1);
}
