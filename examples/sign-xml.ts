// A part hook that gives each XML part an enveloped signature. It runs where `content: { partHook: true }` is set.
import type { Hooks } from 'postern';
import { SignedXml } from 'xml-crypto';

const C14N = 'http://www.w3.org/2001/10/xml-exc-c14n#';

export default {
  part({ type, content, charset }) {
    if (!/[/+]xml$/.test(type)) return;
    const signer = new SignedXml({
      privateKey: process.env.XML_SIGNING_KEY,
      canonicalizationAlgorithm: C14N,
      signatureAlgorithm: 'http://www.w3.org/2001/04/xmldsig-more#rsa-sha256',
    });
    signer.addReference({
      xpath: '/*',
      isEmptyUri: true,
      transforms: ['http://www.w3.org/2000/09/xmldsig#enveloped-signature', C14N],
      digestAlgorithm: 'http://www.w3.org/2001/04/xmlenc#sha256',
    });
    signer.computeSignature(new TextDecoder(charset).decode(content));
    return signer.getSignedXml();
  },
} satisfies Hooks;
