import { domainToASCII } from 'node:url';

export const isAscii = (text: string): boolean => !/[\u0080-\uffff]/.test(text);

export function splitAddress(address: string): { local: string; domain: string } {
  const at = address.lastIndexOf('@');
  if (at < 0 || address.endsWith('"')) return { local: address, domain: '' };
  return { local: address.slice(0, at), domain: address.slice(at + 1) };
}

/** Punycode for an internationalized domain (RFC 5890 §2.3.2.1); any other stays as written. */
function asciiDomain(domain: string): string {
  // Punycode takes quadratic time, and no name in DNS is so long.
  if (isAscii(domain) || domain.length > 1000) return domain;
  // Node reads the name as a URL's host. It would end it at "/" or "#", and drop or decode some other characters.
  const converted = /[^\w.*\u0080-\uffff-]/.test(domain) ? '' : domainToASCII(domain);
  // It also turns "⑴" into "(1)", which a reader would take for a comment.
  return /^[\w.*-]+$/.test(converted) ? converted : domain;
}

/** RFC 1035 §2.3.4, with only the characters that mail's names have. */
export const isDnsName = (name: string): boolean =>
  name.length <= 253 && name.split('.').every((label) => /^[\w-]{1,63}$/.test(label));

export function withAsciiDomain(address: string): string {
  const { local, domain } = splitAddress(address);
  return domain ? `${local}@${asciiDomain(domain)}` : address;
}

export function canonicalDomain(domain: string): string {
  return asciiDomain(domain).toLowerCase().replace(/\.$/, '');
}

/** The same for the same mailbox. RFC 5321 §2.4: only the domain's case does not count. */
export function recipientKey(address: string): string {
  const { local, domain } = splitAddress(address);
  return `${local}@${canonicalDomain(domain)}`;
}

export function unquote(local: string): string {
  return local.replace(/\\(.)|"/gs, '$1');
}

/** One spelling for every way to write an address, for matching only: mail keeps the spelling it came with. */
export function canonicalAddress(address: string): string {
  const { local, domain } = splitAddress(address);
  return unquote(local).toLowerCase() + (domain && `@${canonicalDomain(domain)}`);
}

/** RFC 5321 §4.1.2: a local part is a dot-string or a quoted string. */
export function isValidLocalPart(local: string): boolean {
  const dotString = local.split('.').every((atom) => /^[\w!#$%&'*+/=?^`{|}~\u0080-\uffff-]+$/.test(atom));
  return dotString || /^"(?:[^"\\]|\\.)*"$/.test(local);
}

export function quote(text: string): string {
  return `"${text.replace(/["\\]/g, '\\$&')}"`;
}

export const canonicalDomainOf = (address: string): string => canonicalDomain(splitAddress(address).domain);
