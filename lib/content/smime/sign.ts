import { createHash, createPrivateKey, sign, type X509Certificate } from 'node:crypto';
import { Set as AsnSet, Null, ObjectIdentifier, OctetString, UTCTime } from 'asn1js';
import {
  AlgorithmIdentifier,
  Attribute,
  ContentInfo,
  EncapsulatedContentInfo,
  SignedAndUnsignedAttributes,
  SignedData,
  SignerInfo,
} from 'pkijs';
import type { Content } from '../../mail/content.js';
import { field, serializeFields } from '../../mail/fields.js';
import type { Runtime } from '../../runtime/runtime.js';
import { bytesOf } from '../../util/bytes.js';
import { Stop } from '../stop.js';
import { entryFor, idOf, isCurrent, parsed, readCertificates } from './certificates.js';
import { writeCms } from './cms.js';
import { authorOf, base64Lines, entityOf, withEntity } from './entity.js';

const SHA256 = '2.16.840.1.101.3.4.2.1';
/** RFC 5754 §3 */
const ALGORITHMS: Record<string, () => AlgorithmIdentifier> = {
  rsa: () => new AlgorithmIdentifier({ algorithmId: '1.2.840.113549.1.1.1', algorithmParams: new Null() }),
  ec: () => new AlgorithmIdentifier({ algorithmId: '1.2.840.10045.4.3.2' }),
};

/** A detached signature (RFC 5652 §5). It needs only the digest, so the content can stream. */
function signatureOver(
  digest: Buffer,
  chain: [X509Certificate, ...X509Certificate[]],
  pem: string,
  now: number,
): Buffer {
  const key = createPrivateKey(pem);
  const signatureAlgorithm = ALGORITHMS[key.asymmetricKeyType ?? '']?.();
  if (!signatureAlgorithm || !chain[0].checkPrivateKey(key))
    throw new Error("An S/MIME key must be RSA or ECDSA, and its certificate's own");
  // §11.1, §11.3 and §11.2, in the order that DER gives a set.
  const attributes = [
    new Attribute({ type: '1.2.840.113549.1.9.3', values: [new ObjectIdentifier({ value: ContentInfo.DATA })] }),
    new Attribute({ type: '1.2.840.113549.1.9.5', values: [new UTCTime({ valueDate: new Date(now) })] }),
    new Attribute({ type: '1.2.840.113549.1.9.4', values: [new OctetString({ valueHex: digest })] }),
  ];
  const signed = new Uint8Array(new AsnSet({ value: attributes.map((attribute) => attribute.toSchema()) }).toBER());
  const digestAlgorithm = new AlgorithmIdentifier({ algorithmId: SHA256 });
  const signer = new SignerInfo({
    version: 1,
    sid: idOf(parsed(chain[0])),
    digestAlgorithm,
    signatureAlgorithm,
    signedAttrs: new SignedAndUnsignedAttributes({ type: 0, attributes }),
    signature: new OctetString({ valueHex: sign('sha256', signed, key) }),
  });
  const encapContentInfo = new EncapsulatedContentInfo({ eContentType: ContentInfo.DATA });
  const data = new SignedData({
    version: 1,
    digestAlgorithms: [digestAlgorithm],
    encapContentInfo,
    certificates: chain.map(parsed),
    signerInfos: [signer],
  });
  return Buffer.concat(writeCms(ContentInfo.SIGNED_DATA, [Buffer.from(data.toSchema(true).toBER())]));
}

/** RFC 8551 §3.5.3. The content must already be fit for any next hop, since no byte of it may change afterwards. */
export async function signed(runtime: Runtime, content: Content): Promise<Content> {
  const identity = entryFor(runtime.config.smime?.identities, authorOf(content));
  if (!identity) throw new Stop('hold', `There is no S/MIME identity for <${authorOf(content) ?? ''}>`);
  const chain = await readCertificates(runtime, identity.cert);
  if (!isCurrent(chain[0], runtime.now()))
    throw new Error(`The S/MIME certificate for <${authorOf(content)}> is out of date`);
  const hash = createHash('sha256');
  for await (const chunk of entityOf(content)) hash.update(chunk);
  const digest = hash.digest();
  const signature = signatureOver(digest, chain, await runtime.secrets.text(identity.key), runtime.now());
  const boundary = `signed-${digest.toString('hex', 0, 16)}`;
  const header = serializeFields([
    field('Content-Type', 'application/pkcs7-signature; name=smime.p7s'),
    field('Content-Transfer-Encoding', 'base64'),
    field('Content-Disposition', 'attachment; filename=smime.p7s'),
  ]);
  const tail = Buffer.concat([
    Buffer.from(`\r\n--${boundary}\r\n`),
    header,
    base64Lines(signature),
    Buffer.from(`--${boundary}--\r\n`),
  ]);
  return withEntity(content, {
    fields: [
      field(
        'Content-Type',
        `multipart/signed; protocol="application/pkcs7-signature"; micalg=sha-256; boundary="${boundary}"`,
      ),
    ],
    body: () => bytesOf(Buffer.from(`--${boundary}\r\n`), entityOf(content), tail),
    flaws: content.flaws,
    size: content.size + tail.length,
  });
}
