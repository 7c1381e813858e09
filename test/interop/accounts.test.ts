import { expect, test } from 'vitest';
import { keysOf } from '../../lib/access/keys.js';
import { apiAs, apiWithKey } from '../support/api.js';
import { attachment, bodyOf, multipart, until } from '../support/basics.js';
import { openConsole } from '../support/browser.js';

const JO = 'jo@example.org';

test("make, disable, enable and delete an account, and end its owner's key", async () => {
  const { gateway, page, picture, click, see } = await openConsole({});
  page.on('dialog', (dialog) => dialog.accept());
  await page.goto(gateway.running.consoleUrl);
  await click('link', 'Accounts');
  await page.getByLabel('Address').fill(JO);
  await click('button', 'Create mailbox');
  await page.getByRole('link', { name: /^jo@/ }).waitFor();
  await (await apiWithKey(gateway))('PATCH', `/accounts/${JO}`, { quota: '2GB', rate: { perDay: 500 } });
  const { key } = await keysOf(gateway.runtime).create({ name: 'jo-web', scopes: ['api:read'], mailboxes: [JO] });
  const statusIs = (status) =>
    until(async () => expect((await apiAs(gateway, `Bearer ${key}`)('GET', '/me')).status).toBe(status));

  await click('button', 'Disable');
  await statusIs(401);
  await see('The key "jo-web" belongs to this account, and has stopped');
  await see('500 per day');
  await picture('accounts');
  await click('button', 'Enable');
  await statusIs(200);

  await click('link', /^jo@/);
  await see('jo-web');
  await picture('access');
  await click('button', 'End all');
  await see('No sessions, passwords or keys');
  await statusIs(401);

  await click('link', 'Accounts');
  await click('button', 'Delete');
  await see('No accounts yet');
});

test("the page shows a borrowed name's real address, and a file's real ending", async () => {
  const { gateway, page, click, see } = await openConsole({});
  const name = `=?utf-8?b?${Buffer.from('invoice\u202efdp.exe').toString('base64')}?=`;
  const body = bodyOf(Buffer.from(multipart(['Content-Type: text/plain', 'Pay this.'], attachment(name, 'x'))));
  const head =
    'From: "ceo@example.org" <z@outside.example>\r\nSubject: Urgent\r\nContent-Type: multipart/mixed; boundary=b';
  await gateway.outcomes({ job_id: await gateway.send({ to: JO, data: `${head}\r\n\r\n${body}` }) });
  await page.goto(gateway.running.consoleUrl);
  await click('link', 'Mailboxes');
  await page.getByRole('link', { name: 'Urgent' }).waitFor();
  expect(await page.locator('.letters li').innerText()).toContain('z@outside.example, calling itself');
  await click('link', 'Urgent');
  await see('fdp.exe');
  expect(await page.content()).not.toContain('\u202e');
});
