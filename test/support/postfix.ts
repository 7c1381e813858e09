import { chmodSync, copyFileSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { certFile, freePort } from './basics.js';
import { run, succeed } from './cli.js';

const SERVICES = `
cleanup unix n - n - 0 cleanup
qmgr unix n - n 300 1 qmgr
tlsmgr unix - - n 1000? 1 tlsmgr
rewrite unix - - n - - trivial-rewrite
bounce unix - - n - 0 bounce
defer unix - - n - 0 bounce
trace unix - - n - 0 bounce
flush unix n - n 1000? 0 flush
proxymap unix - - n - - proxymap
smtp unix - - n - - smtp
error unix - - n - - error
retry unix - - n - - error
anvil unix - - n - 1 anvil
scache unix - - n - 1 scache
postlog unix-dgram n - n - 1 postlogd
`;

/** Debian's Postfix in a folder of its own, relaying everything to a port. With `login` it demands STARTTLS and AUTH. */
export async function startPostfix({ relayTo, login }) {
  const dir = mkdtempSync(join(tmpdir(), 'postern-postfix-'));
  chmodSync(dir, 0o755);
  for (const folder of ['queue', 'sasl']) mkdirSync(join(dir, folder));
  const port = await freePort();
  const settings = {
    compatibility_level: '3.6',
    queue_directory: `${dir}/queue`,
    data_directory: `${dir}/data`,
    maillog_file: `${dir}/log`,
    maillog_file_prefixes: dir,
    myhostname: 'postfix.test',
    mydestination: '',
    alias_maps: '',
    mynetworks: '127.0.0.0/8',
    inet_interfaces: '127.0.0.1',
    inet_protocols: 'ipv4',
    relayhost: `[127.0.0.1]:${relayTo}`,
    smtp_dns_support_level: 'disabled',
    smtpd_peername_lookup: 'no',
    message_size_limit: 60_000_000,
    ...(login && {
      smtpd_tls_security_level: 'encrypt',
      smtpd_tls_chain_files: `${dir}/server.key, ${dir}/server.pem`,
      smtpd_sasl_auth_enable: 'yes',
      smtpd_sasl_local_domain: 'postfix.test',
      smtpd_sasl_authenticated_header: 'yes',
      cyrus_sasl_config_path: `${dir}/sasl`,
      smtpd_relay_restrictions: 'permit_sasl_authenticated, reject',
    }),
  };
  writeFileSync(
    join(dir, 'main.cf'),
    Object.entries(settings)
      .map(([key, value]) => `${key} = ${value}\n`)
      .join(''),
  );
  writeFileSync(join(dir, 'master.cf'), `127.0.0.1:${port} inet n - n - - smtpd${SERVICES}`);
  if (login) {
    for (const name of ['server.key', 'server.pem']) copyFileSync(certFile(name), join(dir, name));
    const database = join(dir, 'sasldb');
    writeFileSync(
      join(dir, 'sasl/smtpd.conf'),
      `pwcheck_method: auxprop\nauxprop_plugin: sasldb\nmech_list: PLAIN LOGIN\nsasldb_path: ${database}\n`,
    );
    await succeed('saslpasswd2', ['-f', database, '-p', '-c', '-u', 'postfix.test', login.user], {
      input: login.password,
    });
    chmodSync(database, 0o644);
  }
  await succeed('postfix', ['-c', dir, 'start']);
  return {
    port,
    dir,
    log: () => readFileSync(join(dir, 'log'), 'utf8'),
    async stop() {
      await run('postfix', ['-c', dir, 'stop']);
      rmSync(dir, { recursive: true, force: true, maxRetries: 3 });
    },
  };
}
