import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { freePort, tempDir } from '../support/basics.js';
import { ROOT, succeed } from '../support/cli.js';
import { serve } from './tools.js';

const PLUGIN = (port) => `
exports.hook_lookup_rdns = (next) => next(OK, 'client.test');
exports.hook_connect = (next, connection) => { connection.relaying = true; next(); };
exports.hook_get_mx = (next) => next(OK, { exchange: '127.0.0.1', port: ${port}, priority: 0 });
`;

/** Haraka, relaying everything to a port through its own queue on disk. It is installed into `.cache`. */
export async function startHaraka(relayTo) {
  const prefix = join(ROOT, '.cache/haraka');
  const program = join(prefix, 'node_modules/Haraka/bin/haraka');
  if (!existsSync(program))
    await succeed('npm', ['install', '--prefix', prefix, '--omit=optional', '--ignore-scripts', 'Haraka@3.3.4']);
  const [dir, port] = [tempDir(), await freePort()];
  for (const [name, text] of Object.entries({
    'config/smtp.ini': `listen=127.0.0.1:${port}`,
    'config/me': 'haraka.test',
    'config/log.ini': 'level=notice',
    'config/plugins': 'to_sink',
    'config/outbound.ini': 'enable_tls=false\nconcurrency_max=20\nlocal_mx_ok=true',
    'plugins/to_sink.js': PLUGIN(relayTo),
    'config/connection.ini': readFileSync(join(program, '../../config/connection.ini'), 'utf8'),
    // No query may leave this machine.
    'no-dns.cjs': "require('node:dns').setServers(['127.0.0.1:9']);",
  })) {
    mkdirSync(dirname(join(dir, name)), { recursive: true });
    writeFileSync(join(dir, name), `${text}\n`);
  }
  return serve(port, process.execPath, ['--require', join(dir, 'no-dns.cjs'), program, '-c', dir]);
}
