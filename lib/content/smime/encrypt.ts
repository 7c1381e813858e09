import { constants, createCipheriv, publicEncrypt, randomBytes, type X509Certificate } from 'node:crypto';
import { Set as AsnSet, type BaseBlock, Integer, Null, OctetString } from 'asn1js';
import { AlgorithmIdentifier, ContentInfo, KeyTransRecipientInfo } from 'pkijs';
import type { Content } from '../../mail/content.js';
import { field, serializeFields } from '../../mail/fields.js';
import type { Runtime } from '../../runtime/runtime.js';
import type { Bytes } from '../../util/bytes.js';
import { inTurns } from '../../util/turns.js';
import { CONSTRUCTED, SEQUENCE, TAGGED_ZERO, writeElement } from './ber.js';
import { entryFor, idOf, isCurrent, parsed, readCertificates } from './certificates.js';
import { encodedIdentifier, writeCms } from './cms.js';
import { base64Lines, entityOf, withEntity } from './entity.js';

export const RSA_PKCS1 = '1.2.840.113549.1.1.1';
export const AES_256_CBC = '2.16.840.1.101.3.4.1.42';

/** Gives nothing unless the recipient has one that can be used today. */
export async function certificateFor(runtime: Runtime, recipient: string): Promise<X509Certificate | undefined> {
  const ref = entryFor(runtime.config.smime?.certificates, recipient);
  const [certificate] = ref ? await readCertificates(runtime, ref) : [];
  return certificate?.publicKey.asymmetricKeyType === 'rsa' && isCurrent(certificate, runtime.now())
    ? certificate
    : undefined;
}

const encoded = (value: BaseBlock): Buffer => Buffer.from(value.toBER());

/** RFC 5652 §6.1. Every mail reader opens RSA with PKCS #1 v1.5, which Web Crypto lacks, so Node's own does the work. */
async function envelopeOf(entity: Bytes, certificate: X509Certificate): Promise<Buffer> {
  const [key, iv] = [randomBytes(32), randomBytes(16)];
  const cipher = createCipheriv('aes-256-cbc', key, iv);
  const chunks: Buffer[] = [];
  for await (const chunk of inTurns(entity)) chunks.push(cipher.update(chunk));
  const recipient = new KeyTransRecipientInfo({
    version: 0,
    rid: idOf(parsed(certificate)),
    keyEncryptionAlgorithm: new AlgorithmIdentifier({ algorithmId: RSA_PKCS1, algorithmParams: new Null() }),
    encryptedKey: new OctetString({
      valueHex: publicEncrypt({ key: certificate.publicKey, padding: constants.RSA_PKCS1_PADDING }, key),
    }),
  });
  const algorithm = new AlgorithmIdentifier({
    algorithmId: AES_256_CBC,
    algorithmParams: new OctetString({ valueHex: iv }),
  });
  const encryptedContentInfo = writeElement(SEQUENCE, [
    encodedIdentifier(ContentInfo.DATA),
    encoded(algorithm.toSchema()),
    ...writeElement(TAGGED_ZERO & ~CONSTRUCTED, [...chunks, cipher.final()]),
  ]);
  const envelopedData = writeElement(SEQUENCE, [
    encoded(new Integer({ value: 0 })),
    encoded(new AsnSet({ value: [recipient.toSchema()] })),
    ...encryptedContentInfo,
  ]);
  return Buffer.concat(writeCms(ContentInfo.ENVELOPED_DATA, envelopedData));
}

/** RFC 8551 §3.3 */
export async function encrypted(content: Content, certificate: X509Certificate): Promise<Content> {
  const der = await envelopeOf(entityOf(content), certificate);
  async function* lines(): Bytes {
    // 57 bytes make one line.
    for (let at = 0; at < der.length; at += 57 * 1000) yield base64Lines(der.subarray(at, at + 57 * 1000));
  }
  const fields = [
    field('Content-Type', 'application/pkcs7-mime; smime-type=enveloped-data; name=smime.p7m'),
    field('Content-Transfer-Encoding', 'base64'),
    field('Content-Disposition', 'attachment; filename=smime.p7m'),
  ];
  return withEntity(content, {
    fields,
    body: () => inTurns(lines()),
    flaws: [],
    size: Math.ceil((der.length * 78) / 57) + serializeFields(content.fields).length,
  });
}
