// Whatever Debian's Postfix accepts, we accept; or the row says why not.
import { afterAll, beforeAll, expect, test } from 'vitest';
import { freePort } from '../support/basics.js';
import { SmtpClient } from '../support/client.js';
import { startPostfix } from '../support/postfix.js';
import { rig } from '../support/rig.js';

const USUAL = {
  helo: 'EHLO client.test\r\n',
  mail: 'MAIL FROM:<a@example.com>\r\n',
  rcpt: 'RCPT TO:<b@example.com>\r\n',
  start: 'DATA\r\n',
  data: 'Subject: x\r\n\r\nx\r\n.\r\n',
};
const lines = (step, ...all) => all.map((line) => ({ [step]: `${line}\r\n` }));

const ROWS = [
  ...lines(
    'helo',
    'HELO client',
    'helo client',
    'EHLO Office Scanner 2',
    'EHLO my_printer',
    'EHLO [192.0.2.1]',
    'EHLO 192.0.2.1',
    'EHLO   spaced  ',
    'EHLO\ttab',
    'EHLO drucker-büro',
    ' EHLO indented',
    'HELO',
  ),
  { helo: '' },
  ...lines(
    'mail',
    'mail from:<a@example.com>',
    'MAIL FROM: <a@example.com>',
    'MAIL FROM:a@example.com',
    'MAIL FROM: a@example.com',
    'MAIL  FROM:<a@example.com>',
    'MAIL FROM :<a@example.com>',
    'MAIL FROM:<App <a@example.com>>',
    'MAIL FROM:<"An App" <a@example.com>>',
    'MAIL FROM:<<a@example.com>>',
    'MAIL FROM:< a@example.com >',
    'MAIL FROM:<a@example.com> ',
    'MAIL FROM:<>',
    'MAIL FROM: <>',
    'MAIL FROM:<"">',
    'MAIL FROM:<scanner01>',
    'MAIL FROM:scanner01',
    'MAIL FROM:<scan@my_printer>',
    'MAIL FROM:<cam@[192.0.2.1]>',
    'MAIL FROM:<cam@[IPv6:2001:db8::1]>',
    'MAIL FROM:<cam@192.0.2.1>',
    'MAIL FROM:<a@example.com.>',
    'MAIL FROM:<a..b@example.com>',
    'MAIL FROM:<.a.@example.com>',
    'MAIL FROM:<a b@example.com>',
    'MAIL FROM:<a(comment)@example.com>',
    'MAIL FROM:<@relay.example:a@example.com>',
    'MAIL FROM:<a@example.com> SIZE=100',
    'MAIL FROM:<a@example.com> size=100 body=8bitmime',
    'MAIL FROM:<a@example.com>SIZE=100',
    'MAIL FROM:<a@example.com> AUTH=<>',
    'MAIL FROM:<a@example.com> RET=HDRS ENVID=a+2Bb',
    'MAIL FROM:<jörg@bücher.example> SMTPUTF8',
    'MAIL FROM:<a@example.com',
    'MAIL FROM:<a@>',
    'MAIL FROM:<a@example.com;>',
  ),
  ...lines(
    'rcpt',
    'RCPT TO:b@example.com',
    'RCPT TO: <b@example.com>',
    'rcpt to:<B@EXAMPLE.COM>',
    'RCPT TO:<root>',
    'RCPT TO:<Postmaster>',
    'RCPT TO:<"front desk"@example.com>',
    'RCPT TO:<front\\ desk@example.com>',
    "RCPT TO:<o'brien+tag@example.com>",
    'RCPT TO:<Bo <b@example.com>>',
    'RCPT TO:<b%other.example@example.com>',
    'RCPT TO:<other.example!b>',
    'RCPT TO:<b@example.com,>',
    'RCPT TO:<team: b@example.com;>',
    'RCPT TO:<b@example.com> NOTIFY=SUCCESS,FAILURE ORCPT=rfc822;b@example.com',
    'RCPT TO:<b@example.com> NOTIFY=NEVER',
  ),
  { helo: 'EHLO client\n', mail: 'MAIL FROM:<a@example.com>\n', rcpt: 'RCPT TO:<b@example.com>\n', start: 'data\n' },
  { start: 'DATA \r\n' },
  ...lines(
    'data',
    '.',
    'no header\r\n.',
    'Subject: x\r\nno blank line\r\n.',
    'Subject: x\n\nbare\nline feeds\r\n.',
    `Subject: x\r\n\r\n${'x'.repeat(5000)}\r\n.`,
    'Subject: x\r\n\r\nnul \0\r\n.',
  ),
  {
    data: 'Subject: x\n\nx\n.\n',
    whyNot: 'Ending DATA at a bare LF is what lets one message be smuggled inside another.',
  },
  {
    rcpt: `RCPT TO:<${'x'.repeat(300)}@example.com>\r\n`,
    whyNot: 'RFC 5321 §4.5.3.1.3 allows 256 bytes, and so do SES and most next hops.',
  },
];

async function accepts(port, row) {
  const client = await SmtpClient.open(port);
  await client.reply();
  for (const [step, usual] of Object.entries(USUAL)) {
    const text = row[step] ?? usual;
    if (text === '') continue;
    client.socket.write(text);
    // With nothing more to come, a server that is still waiting for the end of the data gives up.
    if (step === 'data' && !text.endsWith('\r\n')) client.socket.end();
    if (!/^(250|354)/.test(await client.reply())) return false;
  }
  client.socket.end('QUIT\r\n');
  return true;
}

let postfix;
beforeAll(async () => {
  postfix = await startPostfix({ relayTo: await freePort() });
});
afterAll(() => postfix?.stop());

test('we accept what Postfix accepts', async () => {
  const gateway = await rig('embedded');
  const results = [];
  for (const { whyNot, ...row } of ROWS) {
    results.push({
      row: JSON.stringify(row).slice(0, 90),
      postfix: await accepts(postfix.port, row),
      postern: await accepts(gateway.port, row),
      whyNot,
    });
  }
  expect(results.filter(({ postfix, postern, whyNot }) => (whyNot ? postern : postfix && !postern))).toEqual([]);
  expect(results.filter(({ postfix }) => postfix).length).toBeGreaterThanOrEqual(40);
  const accepted = (by) => results.filter((result) => result[by]).length;
  console.log(
    `Of ${results.length} spellings, Postfix accepts ${accepted('postfix')} and Postern ${accepted('postern')}.`,
  );
});
