import { createPrivateKey } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { tempDir } from './basics.js';
import { CLI, ROOT, succeed } from './cli.js';

/** Debian's own Python is the one that has python3-dkim. `-I` keeps the script from importing itself. */
export async function pythonDkim(request, messages) {
  const input = JSON.stringify({
    ...request,
    messages: messages.map((message) => Buffer.from(message).toString('base64')),
  });
  return JSON.parse(await succeed('/usr/bin/python3', ['-I', join(ROOT, 'test/interop/dkim.py')], { input }));
}

/** A key from `postern dkim keygen`, as the configuration, DNS and python3-dkim each want it. */
export async function dkimKey(domain, type) {
  const args = [
    CLI,
    'dkim',
    'keygen',
    domain,
    '--selector',
    type,
    '--type',
    type,
    '--out',
    join(tempDir(), 'key.pem'),
    '--json',
  ];
  const { file, record } = JSON.parse(await succeed(process.execPath, args));
  const key = createPrivateKey(readFileSync(file));
  const forPython =
    type === 'rsa'
      ? key.export({ type: 'pkcs1', format: 'pem' })
      : Buffer.from(key.export({ format: 'jwk' }).d, 'base64url').toString('base64');
  return {
    config: { domain, selector: type, key: { file } },
    records: { [record.name]: record.value },
    signer: { domain, selector: type, key: forPython, algorithm: `${type}-sha256` },
  };
}
