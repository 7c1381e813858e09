import { generateKeyPairSync } from 'node:crypto';
import { existsSync, writeFileSync } from 'node:fs';
import { type Command, Option } from 'commander';
import { domain } from '../../lib/config/values.js';
import { canonicalDomain, quote } from '../../lib/mail/address.js';
import { examples } from '../options.js';
import { print } from '../terminal.js';

interface KeygenOptions {
  selector: string;
  type: 'rsa' | 'ed25519';
  out?: string;
}

export function addDkimCommands(program: Command): void {
  program
    .command('dkim')
    .description('make DKIM keys')
    .command('keygen <domain>')
    .description('write a private key to a new file, and print its DNS record')
    .option('--selector <name>', 'tells this key from others of the domain', 'postern')
    .addOption(
      new Option('--type <type>', 'not every receiver knows Ed25519').choices(['rsa', 'ed25519']).default('rsa'),
    )
    .option('--out <file>', 'where the key goes (default: SELECTOR.DOMAIN.pem)')
    .addHelpText('after', examples('dkim keygen example.com --selector s1'))
    .action((written: string, { selector, type, out }: KeygenOptions, command: Command) => {
      const signer = { domain: canonicalDomain(domain.parse(written)), selector: domain.parse(selector) };
      const file = out ?? `${signer.selector}.${signer.domain}.pem`;
      if (existsSync(file))
        throw new Error(`${file} exists, and mail may be signed with it. Choose another --selector or --out.`);
      const { publicKey, privateKey } =
        type === 'rsa' ? generateKeyPairSync('rsa', { modulusLength: 2048 }) : generateKeyPairSync('ed25519');
      writeFileSync(file, privateKey.export({ type: 'pkcs8', format: 'pem' }), { flag: 'wx', mode: 0o600 });
      // RFC 8463 §4.2: an Ed25519 key is published bare.
      const der = publicKey.export({ type: 'spki', format: 'der' }).subarray(type === 'rsa' ? 0 : -32);
      const record = {
        name: `${signer.selector}._domainkey.${signer.domain}`,
        type: 'TXT',
        value: `v=DKIM1; k=${type}; p=${der.toString('base64')}`,
      };
      print(command, { file, record }, () => [
        `Wrote ${file}. Publish this record:`,
        '',
        // RFC 1035 §3.3: a string has at most 255 characters.
        `${record.name}. IN TXT ${record.value
          .match(/.{1,255}/g)
          ?.map(quote)
          .join(' ')}`,
        '',
        'Then add this to the configuration, at its top level or in a destination:',
        '',
        `dkim: { domain: ${signer.domain}, selector: ${signer.selector}, key: { file: ${JSON.stringify(file)} } }`,
      ]);
    });
}
