/** A Logs Insights query. `$1` stands for what the operator looks for. */
export interface SavedQuery {
  title: string;
  lines: string[];
}

const DELIVERY = 'filter message = "email delivery"';
const OUTCOMES = [
  'fields @timestamp, job_id, from_email, recipient, subject, status, destination, smtp_response',
  'sort @timestamp desc',
];

export const SAVED_QUERIES = {
  story: {
    title: "One message's whole story",
    lines: [
      'filter job_id = "$1"',
      'fields @timestamp, origin, message, recipient, status, attempt, smtp_response, reason',
      'sort @timestamp asc',
    ],
  },
  recipient: {
    title: 'Deliveries by recipient',
    lines: [`${DELIVERY} and tolower(recipient) = tolower("$1")`, ...OUTCOMES],
  },
  sender: {
    title: 'Deliveries by sender',
    lines: [`${DELIVERY} and tolower(from_email) = tolower("$1")`, ...OUTCOMES],
  },
  bounces: {
    title: 'Bounces by reason',
    lines: ['filter status = "bounced"', 'stats count(*) as bounces by dsn, smtp_response', 'sort bounces desc'],
  },
  deferrals: {
    title: 'Deferrals by destination',
    lines: [
      `${DELIVERY} and status = "deferred"`,
      'stats count(*) as deferrals by destination, smtp_response',
      'sort deferrals desc',
    ],
  },
  delays: {
    title: 'Delay percentiles',
    lines: [
      `${DELIVERY} and status = "delivered"`,
      'stats pct(delay_ms, 50) as p50, pct(delay_ms, 95) as p95, pct(delay_ms, 99) as p99 by destination',
    ],
  },
  volume: { title: 'Volume', lines: [DELIVERY, 'stats count(*) as recipients by bin(1h), status'] },
  refusals: {
    title: 'Refused clients and failed logins',
    lines: [
      'filter message = "refused"',
      'stats count(*) as refusals by client, listener, stage, smtp_response',
      'sort refusals desc',
    ],
  },
} satisfies Record<string, SavedQuery>;

export function queryText({ lines }: SavedQuery, wanted: string): string {
  return lines.join('\n| ').replace('$1', () => wanted.replace(/["\\]/g, '\\$&'));
}
