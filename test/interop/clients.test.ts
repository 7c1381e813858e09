import nodemailer from 'nodemailer';
import { describe, expect, test } from 'vitest';
import { certFile, certificate, pem } from '../support/basics.js';
import { succeed } from '../support/cli.js';
import { rig } from '../support/rig.js';

const [CA, FROM, TO] = [certFile('ca.pem'), 'app@example.com', 'user@example.org'];
const input = 'Subject: Real client\r\n\r\n.dot\r\n';

const CLIENTS = {
  swaks: (port, implicit) =>
    succeed(
      'swaks',
      [
        '-s',
        `127.0.0.1:${port}`,
        implicit ? '--tlsc' : '--tls',
        '-a',
        'LOGIN',
        '-au',
        'app',
        '-ap',
        'secret',
        '-f',
        FROM,
        '-t',
        TO,
        '--data',
        '-',
      ],
      { input },
    ),
  curl: (port, implicit) =>
    succeed(
      'curl',
      [
        '-sS',
        '--noproxy',
        '*',
        '--ssl-reqd',
        '--cacert',
        CA,
        '-u',
        'app:secret',
        `smtp${implicit ? 's' : ''}://127.0.0.1:${port}`,
        '--mail-from',
        FROM,
        '--mail-rcpt',
        TO,
        '-T',
        '-',
      ],
      { input },
    ),
  msmtp: (port, implicit) =>
    succeed(
      'msmtp',
      [
        '--host=127.0.0.1',
        `--port=${port}`,
        '--tls=on',
        `--tls-starttls=${implicit ? 'off' : 'on'}`,
        `--tls-trust-file=${CA}`,
        '--auth=on',
        '--user=app',
        '--passwordeval=echo secret',
        `--from=${FROM}`,
        TO,
      ],
      { input },
    ),
  smtplib: (port, implicit) =>
    succeed(
      'python3',
      [
        '-c',
        `
import smtplib, ssl, sys
context = ssl.create_default_context(cafile='${CA}')
with ${implicit ? `smtplib.SMTP_SSL('127.0.0.1', ${port}, 'client.test', context=context)` : `smtplib.SMTP('127.0.0.1', ${port}, 'client.test')`} as client:
    ${implicit ? 'pass' : 'client.starttls(context=context)'}
    client.login('app', 'secret')
    client.sendmail('${FROM}', '${TO}', sys.stdin.buffer.read())`,
      ],
      { input },
    ),
  nodemailer: (port, secure) =>
    nodemailer
      .createTransport({
        host: '127.0.0.1',
        port,
        secure,
        requireTLS: true,
        tls: { ca: pem('ca.pem') },
        auth: { user: 'app', pass: 'secret' },
      })
      .sendMail({ envelope: { from: FROM, to: TO }, raw: input }),
};

describe.each(['starttls', 'implicit'])('%s', (tls) => {
  test.each(Object.keys(CLIENTS))('%s logs in and sends', async (name) => {
    const config = {
      listener: { tls, auth: 'required', certificate: certificate() },
      users: { app: { password: { env: 'PASSWORD' } } },
    };
    const gateway = await rig('embedded', config, { env: { PASSWORD: 'secret' } });
    await CLIENTS[name](gateway.port, tls === 'implicit');
    await gateway.outcomes({ status: 'delivered', subject: 'Real client' });
    expect(String(Object.values(await gateway.archived())[0])).toMatch(/with ESMTPSA .*\r\n\r\n\.dot\r\n/s);
  });
});
