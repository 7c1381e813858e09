import { constants, createDecipheriv, getCipherInfo, privateDecrypt, randomBytes } from 'node:crypto';
import { OctetString } from 'asn1js';
import {
  AlgorithmIdentifier,
  type Certificate,
  IssuerAndSerialNumber,
  KeyTransRecipientInfo,
  RSAESOAEPParams,
} from 'pkijs';
import type { Content } from '../../mail/content.js';
import type { Runtime } from '../../runtime/runtime.js';
import { bytesOf } from '../../util/bytes.js';
import { errorCode } from '../../util/errors.js';
import { inTurns, takingTurns } from '../../util/turns.js';
import { isShortName, parsed, readCertificates } from './certificates.js';
import { type Enveloped, parseParts, partOf, readCms } from './cms.js';
import { AES_256_CBC, RSA_PKCS1 } from './encrypt.js';
import { opaqueBody, withRawEntity } from './entity.js';

/** RFC 3565 §4.1 and RFC 3370 §5.1 */
const CIPHERS: Record<string, string> = {
  '2.16.840.1.101.3.4.1.2': 'aes-128-cbc',
  '2.16.840.1.101.3.4.1.22': 'aes-192-cbc',
  [AES_256_CBC]: 'aes-256-cbc',
  '1.2.840.113549.3.7': 'des-ede3-cbc',
};
const SUBJECT_KEY_ID = '2.5.29.14';

function isFor({ rid }: KeyTransRecipientInfo, certificate: Certificate): boolean {
  if (rid instanceof IssuerAndSerialNumber)
    return (
      rid.serialNumber.isEqual(certificate.serialNumber) &&
      isShortName(rid.issuer) &&
      rid.issuer.isEqual(certificate.issuer)
    );
  const own: unknown = certificate.extensions?.find(({ extnID }) => extnID === SUBJECT_KEY_ID)?.parsedValue;
  return own instanceof OctetString && Buffer.from(own.valueBlock.valueHexView).equals(rid.valueBlock.valueHexView);
}

async function unwrap(
  { encryptedKey, keyEncryptionAlgorithm: { algorithmId, algorithmParams } }: KeyTransRecipientInfo,
  key: string,
): Promise<Buffer> {
  const wrapped = Buffer.from(encryptedKey.valueBlock.valueHexView);
  if (algorithmId !== RSA_PKCS1)
    return privateDecrypt(
      { key, oaepHash: new RSAESOAEPParams({ schema: algorithmParams }).hashAlgorithm.algorithmId },
      wrapped,
    );
  try {
    return privateDecrypt({ key, padding: constants.RSA_PKCS1_PADDING }, wrapped);
  } catch (error) {
    if (errorCode(error) !== 'ERR_INVALID_ARG_VALUE') throw error;
    // Node 20 and 22 refuse this padding, as their OpenSSL cannot remove it in constant time.
    const { pki } = (await import('node-forge')).default;
    return Buffer.from(pki.privateKeyFromPem(key).decrypt(wrapped.toString('latin1')), 'latin1');
  }
}

async function open({ algorithm, content }: Enveloped, recipient: KeyTransRecipientInfo, key: string): Promise<Buffer> {
  const { algorithmId, algorithmParams } = AlgorithmIdentifier.fromBER(partOf(algorithm));
  const cipher = CIPHERS[algorithmId] ?? '';
  // RFC 3218 §2.3.2: a key that does not unwrap must fail as wrong content does.
  const secret = await unwrap(recipient, key).catch(() => undefined);
  const length = getCipherInfo(cipher)?.keyLength ?? 0;
  const decipher = createDecipheriv(
    cipher,
    secret?.length === length ? secret : randomBytes(length),
    algorithmParams.valueBlock.valueHexView,
  );
  const chunks: Buffer[] = [];
  for await (const chunk of inTurns(bytesOf(content))) chunks.push(decipher.update(chunk));
  return Buffer.concat([...chunks, decipher.final()]);
}

/** Gives mail that is not encrypted back as it is, and nothing for mail that no identity opens. */
export async function decrypted(runtime: Runtime, content: Content): Promise<Content | undefined> {
  const ber = await opaqueBody(content);
  const envelope = ber && readCms(ber);
  if (!ber || envelope?.kind === 'signed') return content;
  if (envelope?.kind !== 'enveloped') return undefined;
  const recipients = await parseParts(envelope.recipients, (part) => KeyTransRecipientInfo.fromBER(part)).catch(
    () => [],
  );
  const giveWay = takingTurns();
  for (const { cert, key } of Object.values(runtime.config.smime?.identities ?? {})) {
    const certificate = parsed((await readCertificates(runtime, cert))[0]);
    for (const recipient of recipients) {
      await giveWay();
      if (!isFor(recipient, certificate)) continue;
      const entity = await open(envelope, recipient, await runtime.secrets.text(key)).catch(() => undefined);
      return entity && withRawEntity(content, entity);
    }
  }
}
