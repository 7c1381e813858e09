import { isAscii as isAsciiBytes } from 'node:buffer';
import libmime from 'libmime';
import { isAscii, withAsciiDomain } from './address.js';
import { field, mailDate, serializeFields } from './fields.js';
import type { Message } from './message.js';

export interface Finding {
  recipient: string;
  orcpt: string | undefined;
  /** RFC 3464 §2.3.3 */
  action: 'failed' | 'relayed' | 'delivered';
  dsn: string;
  response: string;
}

export interface Report {
  id: string;
  hostname: string;
  from: string;
  now: number;
  about: Message;
  findings: Finding[];
  /** The header of the message, or all of it. */
  returned: { whole: boolean; bytes: Buffer };
}

/** RFC 3461 §4 */
export const fromXtext = (text: string): string =>
  text.replace(/\+([0-9A-F]{2})/g, (_, hex: string) => String.fromCharCode(Number.parseInt(hex, 16)));

const sevenBit = (text: string): string => text.replace(/[^ -~]/g, '?');
const folded = (name: string, value: string): string =>
  libmime.foldLines(`${name}: ${sevenBit(value).slice(0, 900)}`, 76);

/** RFC 6533 §3 */
function typed(written: string): string {
  const address = withAsciiDomain(written);
  if (isAscii(address)) return `rfc822; ${address}`;
  return `utf-8; ${address.replace(/[^!-~]|[+=\\]/gu, (char) => `\\x{${char.codePointAt(0)?.toString(16).toUpperCase()}}`)}`;
}

function statusOf({ hostname, about, findings }: Report): string {
  const perMessage = [
    about.envid && folded('Original-Envelope-Id', fromXtext(about.envid)),
    `Reporting-MTA: dns; ${hostname}`,
    `Arrival-Date: ${mailDate(about.queuedAt)}`,
  ];
  const perRecipient = findings.map(({ recipient, orcpt, action, dsn, response }) => [
    orcpt && folded('Original-Recipient', fromXtext(orcpt)),
    folded('Final-Recipient', typed(recipient)),
    `Action: ${action}`,
    `Status: ${dsn}`,
    folded('Diagnostic-Code', `${/^\d{3} /.test(response) ? 'smtp' : 'X-Postern'}; ${response}`),
  ]);
  return [perMessage, ...perRecipient].map((lines) => `${lines.filter(Boolean).join('\r\n')}\r\n`).join('\r\n');
}

function explanation({ hostname, about, findings }: Report): string {
  const words = { failed: 'could not be delivered', relayed: 'was passed on', delivered: 'was delivered' };
  const lines = findings.map(
    ({ recipient, action, response }) =>
      `Your message to <${recipient}> ${words[action]}:\r\n    ${response.replace(/\p{Cc}/gu, ' ').slice(0, 300)}\r\n`,
  );
  return [
    `This is the mail gateway at ${hostname}.\r\n`,
    ...lines,
    `If you ask for help, give the id ${about.id}.\r\n`,
  ].join('\r\n');
}

/** A delivery status notification (RFC 3464 §2, RFC 6522 §3). */
export function composeReport(report: Report): Buffer {
  const { id, hostname, about, findings, returned } = report;
  const boundary = `report-${id}`;
  const failed = findings.some(({ action }) => action === 'failed');
  const header = serializeFields([
    field('From', `Mail Delivery System <${report.from}>`),
    field('To', withAsciiDomain(about.from)),
    field('Subject', failed ? 'Undelivered mail' : 'Delivery report'),
    field('Date', mailDate(report.now)),
    field('Message-ID', `<${id}@${hostname}>`),
    ...(about.messageId ? [field('References', sevenBit(about.messageId))] : []),
    // RFC 3834 §5
    field('Auto-Submitted', 'auto-replied'),
    field('MIME-Version', '1.0'),
    field('Content-Type', `multipart/report; report-type=delivery-status; boundary="${boundary}"`),
  ]);
  const part = (type: string, content: Buffer): Buffer[] => [
    Buffer.from(
      `--${boundary}\r\nContent-Type: ${type}\r\n${isAsciiBytes(content) ? '' : 'Content-Transfer-Encoding: 8bit\r\n'}\r\n`,
    ),
    content,
    Buffer.from('\r\n'),
  ];
  return Buffer.concat([
    header,
    ...part('text/plain; charset=utf-8', Buffer.from(explanation(report))),
    ...part('message/delivery-status', Buffer.from(statusOf(report))),
    ...part(returned.whole ? 'message/rfc822' : 'text/rfc822-headers', returned.bytes),
    Buffer.from(`--${boundary}--\r\n`),
  ]);
}
