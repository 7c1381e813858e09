import { once } from 'node:events';
import { createServer, request } from 'node:http';
import Provider from 'oidc-provider';
import { expect, onTestFinished, test } from 'vitest';
import { apiWithKey } from '../support/api.js';
import { attachment, bodyOf, multipart, until } from '../support/basics.js';
import { openConsole } from '../support/browser.js';

const BOX = '/mailboxes/jo@example.org';
const EVERYDAY = [
  ['NAS <nas@example.com>', 'Backup of volume 1 finished', '412 GB were copied in 38 minutes, with no errors.'],
  ['Scanner <scan@example.com>', 'Scan from the second floor', 'Three pages, scanned at 300 dpi.'],
  ['Build server <ci@example.com>', 'Nightly build passed', 'The report is at https://ci.example.com/builds/latest'],
  ['Front door <camera@example.com>', 'Motion at the front door', 'Motion was seen for 12 seconds.'],
];
const NEWSLETTER = `From: Acme Billing <billing@example.com>\r\nTo: jo@example.org\r\nCc: accounts@example.org\r\nMessage-ID: <receipt@example.com>\r\nSubject: Your receipt for December\r\nContent-Type: multipart/mixed; boundary=b\r\n\r\n${bodyOf(
  Buffer.from(
    multipart(
      [
        'Content-Type: text/html',
        `<table width=600 align=center cellpadding=16 style="font-family:sans-serif;border-collapse:collapse">
<tr><td colspan=2 bgcolor="#1d3557" style="color:white;font-size:22px">Acme
<tr><td colspan=2><h2>Thank you</h2>We have received your payment for invoice 1207.
<tr bgcolor="#f1f4f8"><td>Hosting, December<td align=right>36.00<tr><td>Extra storage<td align=right>6.00
<tr bgcolor="#f1f4f8"><td><b>Total</b><td align=right><b>42.00</b></table>`,
      ],
      attachment('receipt-1207.pdf', 'x'.repeat(48_000)),
    ),
  ),
)}`;

async function listening(server) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${server.address().port}`;
}

test('read far down a list, delete and undo, search, reply, and come back to a draft', async () => {
  const { gateway, page, picture, click, see } = await openConsole({});
  const api = await apiWithKey(gateway);
  const inFolder = async (folder) => (await api('GET', `${BOX}/messages?folder=${folder}`)).body.items;
  for (let count = 0; count < 44; count++) {
    const [from, subject, text] = count ? EVERYDAY[count % 4] : [EVERYDAY[0][0], 'The first', 'Eine Überweisung'];
    const data = `From: ${from}\r\nSubject: ${subject}\r\nContent-Type: text/plain; charset=utf-8\r\n\r\n${text}\r\n`;
    await gateway.outcomes({ job_id: await gateway.send({ to: 'jo@example.org', data }) });
  }
  await gateway.outcomes({ job_id: await gateway.send({ to: 'jo@example.org', data: NEWSLETTER }) });
  await page.goto(gateway.running.consoleUrl);
  await click('link', 'Mailboxes');
  await click('link', 'The first');
  const heading = page.getByRole('heading', { name: 'The first' });
  expect((await heading.boundingBox()).y).toSatisfy((top) => top > 0 && top < 300);
  await until(async () => expect(await page.title()).toMatch(/^The first · Inbox \(44\)/));

  await page.keyboard.press('#');
  await page.getByRole('heading', { name: EVERYDAY[1][1] }).waitFor();
  expect(await inFolder('Trash')).toHaveLength(1);
  await click('button', 'Undo');
  await until(async () => expect(await inFolder('Trash')).toEqual([]));

  await page.getByRole('searchbox').fill('ÜBERWEISUNG');
  await page.keyboard.press('Enter');
  await until(async () => expect(await page.locator('.letters li').count()).toBe(1));
  await click('link', /^Inbox/);
  await page.getByRole('link', { name: 'Your receipt' }).waitFor();
  await picture('list');
  await click('link', 'Your receipt');
  await page.frameLocator('iframe').getByText('We have received').waitFor();
  await see('Cc accounts@example.org');
  await picture('web-mail');

  await click('link', 'Reply all');
  await page.getByLabel('Bcc').fill('sam@example.org kim@example.org');
  await click('button', 'Send');
  await see('is not an address');
  await page.getByLabel('Bcc').fill('"Lee, Sam" <sam@example.org>');
  await page.getByLabel('Text').fill('Thank you for the receipt.');
  await picture('reply');
  await click('link', 'Drafts');
  await click('link', 'Re: Your receipt');
  await until(async () => expect(await page.getByLabel('Text').inputValue()).toContain('Thank you for the receipt.'));
  await click('button', 'Send');
  for (const recipient of ['billing@example.com', 'accounts@example.org', 'sam@example.org'])
    await gateway.outcomes({ recipient, status: 'delivered' });
  const raw = (await api('GET', '/mailboxes/billing@example.com/messages/1/raw')).body;
  expect(raw).toContain('In-Reply-To: <receipt@example.com>');
  expect(raw).not.toContain('sam@');
  await until(async () => expect([(await inFolder('Sent')).length, await inFolder('Drafts')]).toEqual([1, []]));

  await page.goto(`${page.url().split('#')[0]}#/mailboxes/jo@example.org/45`);
  await click('link', 'Forward');
  await page.getByLabel('To', { exact: true }).fill('kim@example.org; lou@example.org');
  await click('button', 'Send');
  await gateway.outcomes({ recipient: 'lou@example.org', status: 'delivered' });
  const [original] = (await api('GET', '/mailboxes/lou@example.org/messages/1')).body.attachments;
  expect(original).toMatchObject({ type: 'message/rfc822', encloses: [{ name: 'receipt-1207.pdf' }] });
});

test('sign in at a real OIDC provider, under a path prefix, stay signed in, and make a password', async () => {
  const [front, identities] = [createServer(), createServer()];
  const [home, issuer] = [`${await listening(front)}/mail/`, await listening(identities)];
  const provider = new Provider(issuer, {
    clients: [{ client_id: 'postern', redirect_uris: [home], token_endpoint_auth_method: 'none' }],
    claims: { email: ['email', 'email_verified'], profile: ['name'] },
    findAccount: (_, sub) => ({ accountId: sub, claims: () => ({ sub, email: sub, email_verified: true }) }),
  });
  identities.on('request', provider.callback());
  const { gateway, page, picture, click, see } = await openConsole({ api: { oidc: { issuer, clientId: 'postern' } } });
  front.on('request', (asked, answer) => {
    if (!asked.url.startsWith('/mail/')) return answer.writeHead(404).end();
    const target = new URL(asked.url.slice('/mail'.length), gateway.running.consoleUrl);
    const passed = request(target, { method: asked.method, headers: asked.headers }, (got) =>
      got.pipe(answer.writeHead(got.statusCode, got.headers)),
    );
    asked.pipe(passed.on('error', () => answer.destroy()));
  });
  await gateway.send({ to: 'jo@example.org', data: 'Subject: For Jo\r\n\r\n.' });
  await gateway.send({ to: 'kim@example.org', data: 'Subject: For Kim\r\n\r\n.' });
  await gateway.outcomes({ status: 'delivered' }, 2);

  await page.goto(home);
  await page.getByLabel('Stay signed in').check();
  await click('button', 'Continue with your account');
  await page.locator('[name=login]').fill('jo@example.org');
  await page.locator('[name=password]').fill('any');
  await click('button', 'Sign-in');
  await click('button', 'Continue');
  await see('For Jo');
  expect(await page.getByText(/For Kim|Overview/).count()).toBe(0);
  const tab = await page.context().newPage();
  await tab.goto(home);
  await tab.getByText('For Jo').waitFor();
  expect(await tab.evaluate('navigator.serviceWorker.ready.then(({ scope }) => scope)')).toBe(home);
  await tab.close();

  await click('link', 'Settings');
  await page.getByLabel('Subject contains').fill('offer');
  await page.getByLabel('File it in').selectOption('Junk');
  await click('button', 'Add filter');
  await see('file it in Junk');
  await page.getByLabel('Device').fill('phone');
  await click('button', 'Create password');
  expect(await page.locator('.callout code').textContent()).toMatch(/^pst_/);
  await picture('settings');
  await click('button', 'Sign out');
  // The provider still has a session, and must ask for the password all the same.
  await click('button', 'Continue with your account');
  await page.locator('[name=password]').waitFor();
});
