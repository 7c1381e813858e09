// Decoders for the transfer encodings (RFC 2045 §6). They take any input, in chunks that are cut anywhere.

import type { Bytes } from '../util/bytes.js';

/** Gives what can be decoded so far. A last call, with no chunk, gives the rest. */
export type Decoder = (chunk?: Buffer) => Buffer;

const latin1 = (text: string): Buffer => Buffer.from(text, 'latin1');

/** `cut` says how much of the text can be decoded without seeing what follows. */
function decoderOf(decode: (text: string) => Buffer, cut: (text: string) => number, junk?: RegExp): Decoder {
  let held = '';
  return (chunk) => {
    const added = chunk?.toString('latin1') ?? '';
    const text = held + (junk ? added.replace(junk, '') : added);
    const end = chunk ? cut(text) : text.length;
    held = text.slice(end);
    return decode(text.slice(0, end));
  };
}

/** Some programs pad each line. */
const fromBase64 = (text: string): Buffer =>
  text.includes('=')
    ? Buffer.concat(text.split(/=+/).map((run) => Buffer.from(run, 'base64')))
    : Buffer.from(text, 'base64');

const wholeQuartets = (text: string): number => text.length - ((text.length - text.lastIndexOf('=') - 1) % 4);

const fromQuotedPrintable = (text: string): Buffer =>
  latin1(
    text
      .replace(/(?<![ \t])[ \t]{1,76}(?=\r{0,3}\n)/g, '')
      .replace(/=(?:([\da-f]{2})|\r{0,3}\n|$)/gi, (_, hex?: string) =>
        hex ? String.fromCharCode(Number.parseInt(hex, 16)) : '',
      ),
  );

const MAX_HELD = 4096;

/** Up to the last line end; or, in an overlong line, to a place that is in no escape. */
function wholeLines(text: string): number {
  const end = text.lastIndexOf('\n') + 1;
  if (text.length - end < MAX_HELD) return end;
  const sign = text.indexOf('=', text.length - 102);
  return sign < 0 ? text.length - 100 : Math.min(sign, text.length - 100) - Number(text[sign - 1] === '=');
}

/** A line of uuencode's output, whose first character gives its length. Relays may have cut trailing spaces off. */
export function fromUuLine(line: string): Buffer | undefined {
  const length = (line.charCodeAt(0) - 32) & 63;
  const width = Math.ceil(length / 3) * 4;
  if (!/^[ -`]*$/.test(line) || line.length > width + 3) return undefined;
  const bytes = Buffer.alloc((width / 4) * 3);
  for (let at = 0; at < width; at += 4) {
    let bits = 0;
    for (let each = 1; each <= 4; each++) bits = (bits << 6) | (((line.charCodeAt(at + each) || 32) - 32) & 63);
    bytes.writeUIntBE(bits, (at / 4) * 3, 3);
  }
  return bytes.subarray(0, length);
}

const fromUuencode = (text: string): Buffer =>
  Buffer.concat(text.split(/[\r\n]+/).flatMap((line) => fromUuLine(line) ?? []));

/** `base64;`, `"Base64"` and `quoted printable` are each the encoding that they look like. */
export function encodingNamed(written: string): string {
  const bare = written.toLowerCase().replace(/[;,(].*|[^a-z\d]/gs, '');
  if (bare.startsWith('base64')) return 'base64';
  if (bare.startsWith('quotedprint')) return 'quoted-printable';
  if (/^x?uue(ncoded?)?$/.test(bare)) return 'x-uuencode';
  return /^[78]bit|^binary/.exec(bare)?.[0] ?? bare;
}

export const isIdentity = (encoding: string | false): boolean =>
  !/^(base64|quoted-printable|x-uuencode)$/.test(encoding || '');

export function decoderFor(encoding: string | false): Decoder {
  if (encoding === 'base64') return decoderOf(fromBase64, wholeQuartets, /[^A-Za-z\d+/=]+/g);
  if (encoding === 'quoted-printable') return decoderOf(fromQuotedPrintable, wholeLines);
  if (encoding === 'x-uuencode') return decoderOf(fromUuencode, wholeLines);
  return (chunk = Buffer.alloc(0)) => chunk;
}

export async function* decodedBytes(encoding: string, bytes: Bytes): Bytes {
  const decode = decoderFor(encoding);
  for await (const chunk of bytes) yield decode(chunk);
  yield decode();
}

export function decodeWhole(encoding: string | false, bytes: Buffer): Buffer {
  if (isIdentity(encoding)) return bytes;
  const decode = decoderFor(encoding);
  return Buffer.concat([decode(bytes), decode()]);
}
