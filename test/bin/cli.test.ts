import { describe, expect, test } from 'vitest';
import { attachment, certFile, certificate, multipart, tempDir, tempFile, until, webhook } from '../support/basics.js';
import { postern, site, startCli } from '../support/cli.js';
import { BACKENDS, completed, rig } from '../support/rig.js';
import { upstream } from '../support/upstream.js';

describe.each(BACKENDS)('%s', (kind) => {
  test('send, messages, destinations and suppressions', async () => {
    const server = await upstream({ onRcpt: (address) => address.startsWith('gone') && '550 5.1.1 Unknown' });
    const gateway = await rig(kind, { to: { ...server.destination, quota: { perDay: 10 } }, suppression: true });
    const { id, recipients } = await gateway.json('send', '--to', 'you@example.org', '--subject', 'A\u001b[2Jtest');
    expect(recipients).toMatchObject([{ address: 'you@example.org', state: 'delivered' }]);
    expect(await gateway.cli('send', '--to', 'gone@example.org')).toMatchObject({
      code: 1,
      stdout: expect.stringContaining('550 5.1.1 Unknown'),
    });
    const [shown, stored, refused, missing] = await Promise.all([
      gateway.cli('messages', 'show', id),
      gateway.cli('messages', 'get', id),
      gateway.cli('messages', 'resend', id),
      gateway.cli('messages', 'show', 'nonsense'),
    ]);
    expect(shown.stdout).toMatch(/accepted[\s\S]*delivered +you@example.org +250/);
    expect(shown.stdout).not.toContain('\u001b');
    expect(stored.stdout).toBe(server.messages[0].text);
    expect(refused).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('Resend 1 message? Nothing was done: add --yes'),
    });
    expect(missing).toMatchObject({ code: 1, stderr: expect.stringContaining('There is no message nonsense') });

    expect((await gateway.json('config', 'check', '--print')).suppression).toBe(true);
    await gateway.json('suppressions', 'add', 'Other@example.org');
    expect((await gateway.json('suppressions', 'list')).items.map(({ address }) => address)).toEqual([
      'gone@example.org',
      'other@example.org',
    ]);
    await gateway.json('suppressions', 'remove', 'other@example.org');

    await gateway.json('destinations', 'pause', 'out');
    gateway.skip(5000);
    const waiting = await gateway.send({ to: 'other@example.org' });
    await gateway.seen('held', { job_id: waiting });
    expect((await gateway.json('status')).destinations).toMatchObject([
      { health: 'paused', backlog: 1, quotaLeft: 8, oldestAt: expect.any(String) },
    ]);
    await gateway.json('destinations', 'resume', 'out');
    await gateway.tick();
    await gateway.outcomes({ job_id: waiting, status: 'delivered' });
  });
});

test('routes test says why each route did not match', async () => {
  const routes = [
    { name: 'cameras', match: { to: 'motion@*' }, deliver: 'out' },
    {
      name: 'scans',
      match: { attachment: { name: '*.pdf' }, toDomain: 'example.org' },
      deliver: 'out',
      rewrite: { to: 'desk@example.org' },
    },
    { name: 'spam', match: { subject: '*prize*' }, drop: true },
  ];
  const cwd = site(completed({ routes }));
  const file = tempFile('scan.eml', multipart(attachment('scan.pdf', 'x')).replaceAll('\r', ''));
  const { code, stdout } = await postern(
    ['routes', 'test', '--from', 'a@example.com', '--to', 'you@example.org,x@example.net', file],
    { cwd },
  );
  expect(code).toBe(1);
  expect(stdout).toBe(`you@example.org
  ✓ scans: deliver to out, for desk@example.org
  - cameras: to does not match
  - spam: an earlier route took it
x@example.net
  No route takes it.
  - cameras: to does not match
  - scans: toDomain does not match
  - spam: subject does not match
`);
});

test('a mistyped name is pointed out', async () => {
  const hooks = tempFile('hooks.js', 'export const destinations = { page: () => ({ status: "delivered" }) };');
  const stderrOf = async (config, code, ...args) => {
    const result = await postern(args, { cwd: site(completed(config)) });
    expect(result.code, result.stderr).toBe(code);
    return result.stderr;
  };
  const noHandler = { hooks, to: { type: 'custom', handler: 'pgae' } };
  for (const command of [['config', 'check'], ['start']])
    expect(await stderrOf(noHandler, 1, ...command)).toMatch(/destinations.out.handler: .*Did you mean "page"/);
  expect(await stderrOf({ hooks: 'nope.ts' }, 1, 'config', 'check')).toContain('nope.ts');
  const routes = [{ match: { not: { listener: 'mian' } }, deliver: 'out' }];
  expect(await stderrOf({ routes }, 1, 'config', 'check')).toContain('Did you mean "main"');
  const trial = ['routes', 'test', '--from', 'a@example.com', '--to', 'b@example.org', '--listener', 'mian'];
  expect(await stderrOf({}, 1, ...trial)).toContain('Did you mean "main"');
  expect(await stderrOf({}, 1, 'keys', 'create', 'a', '--scope', 'smpt')).toContain('Did you mean "smtp"');
  expect(await stderrOf({}, 0, 'keys', 'create', 'a', '--scope', 'smtp')).toContain('Making a new data folder');
  const redrive = ['dead-letters', 'redrive', '--destination', 'otu', '--data-dir', tempDir()];
  expect(await stderrOf({}, 0, ...redrive)).toContain('Did you mean "out"');
});

test.each(['ses', 'smtp', 'webhook'])('init %s writes a valid file, and does not replace one unasked', async (kind) => {
  const options = { cwd: tempDir(), env: { SMTP_PASSWORD: 'x' } };
  expect(await postern(['init', kind], options)).toMatchObject({ code: 0 });
  expect(await postern(['config', 'check'], options)).toMatchObject({ code: 0 });
  expect(await postern(['init', kind], options)).toMatchObject({ code: 1 });
});

test('doctor finds the sandbox, an unverified sender, an unknown authority and a missing secret', async () => {
  const answers = {
    GetSendQuota: '<Max24HourSend>200</Max24HourSend><MaxSendRate>1</MaxSendRate><SentLast24Hours>3</SentLast24Hours>',
    GetAccountSendingEnabled: '<Enabled>true</Enabled>',
    ListIdentities: '<Identities><member>example.com</member></Identities>',
    GetIdentityVerificationAttributes:
      '<VerificationAttributes><entry><key>example.com</key><value><VerificationStatus>Success</VerificationStatus></value></entry></VerificationAttributes>',
  };
  const ses = await webhook(({ body }) => {
    const action = new URLSearchParams(String(body)).get('Action');
    return { body: `<${action}Response><${action}Result>${answers[action]}</${action}Result></${action}Response>` };
  });
  const secure = { ...(await upstream({ tls: true })).destination, tls: 'starttls' };
  const destinations = {
    out: { type: 'ses', endpoint: ses.url, fallbackFrom: 'a@example.net' },
    unknown: secure,
    known: { ...secure, ca: { file: certFile('ca.pem') } },
    hook: { ...ses.destination, bearer: { env: 'NOT_SET' } },
  };
  const cwd = site(completed({ destinations, listener: { tls: 'starttls', certificate: certificate() } }));
  const { code, stdout } = await postern(['doctor'], { cwd });
  expect(code).toBe(1);
  for (const line of [
    /OK +listener main: the certificate is valid until 2126/,
    /WARN +destination out: in the sandbox.*\n +→ Request production access/,
    /FAIL +destination out: a@example.net is not verified/,
    /FAIL +destination unknown: .*\n +→ Set ca/,
    /OK +destination known: the certificate is valid/,
    /OK +destination hook: connected/,
    /FAIL +destinations.hook.bearer: cannot read environment variable NOT_SET/,
  ]) {
    expect(stdout).toMatch(line);
  }
});

test('the start link, which is a key, is not printed where it would be logged', async () => {
  const gateway = await startCli(site(completed({ http: { port: 0 } })));
  await until(() => expect(gateway.stderr).toContain('console'));
  expect(gateway.stdout + gateway.stderr).not.toContain('#key=');
});
