/** Saved in Logs Insights, and run by `postern logs`. */
export interface SavedQuery {
  title: string;
  /** A field has one of these values. */
  where: Record<string, string[]>;
  /** The field that holds what the operator looks for. */
  wanted?: string;
  show: { fields: string[] } | { count: string; by: string[] } | { percentiles: string; by: string[] };
}

export const PERCENTILES = [50, 95, 99];
/** Groups by the hour of the line. */
export const HOUR = 'hour';

const DELIVERY = { message: ['email delivery'] };
const OUTCOMES = { fields: ['job_id', 'from_email', 'recipient', 'subject', 'status', 'destination', 'smtp_response'] };

export const SAVED_QUERIES = {
  deliveries: { title: 'Latest deliveries', where: DELIVERY, show: OUTCOMES },
  story: {
    title: "One message's whole story",
    where: {},
    wanted: 'job_id',
    show: { fields: ['origin', 'message', 'recipient', 'status', 'attempt', 'smtp_response', 'reason'] },
  },
  recipient: { title: 'Deliveries by recipient', where: DELIVERY, wanted: 'recipient', show: OUTCOMES },
  sender: { title: 'Deliveries by sender', where: DELIVERY, wanted: 'from_email', show: OUTCOMES },
  bounces: {
    title: 'Bounces by reason',
    where: { status: ['bounced'] },
    show: { count: 'bounces', by: ['dsn', 'smtp_response'] },
  },
  deferrals: {
    title: 'Deferrals by destination',
    where: { ...DELIVERY, status: ['deferred'] },
    show: { count: 'deferrals', by: ['destination', 'smtp_response'] },
  },
  delays: {
    title: 'Delay percentiles',
    where: { ...DELIVERY, status: ['delivered'] },
    show: { percentiles: 'delay_ms', by: ['destination'] },
  },
  volume: { title: 'Volume', where: DELIVERY, show: { count: 'recipients', by: [HOUR, 'status'] } },
  refusals: {
    title: 'Refused clients and failed logins',
    where: { message: ['refused'] },
    show: { count: 'refusals', by: ['client', 'listener', 'stage', 'smtp_response'] },
  },
  problems: {
    title: 'Warnings and errors',
    where: { level: ['WARN', 'ERROR'] },
    show: { fields: ['level', 'origin', 'message', 'job_id', 'destination', 'reason'] },
  },
} satisfies Record<string, SavedQuery>;

function commandsFor(show: SavedQuery['show']): string[] {
  if ('fields' in show) return [`fields timestamp, ${show.fields.join(', ')}`, 'sort @timestamp desc'];
  const by = show.by.map((name) => (name === HOUR ? `bin(1h) as ${HOUR}` : name)).join(', ');
  if ('count' in show)
    return [`stats count(*) as ${show.count} by ${by}`, `sort ${show.by[0] === HOUR ? HOUR : show.count} desc`];
  return [`stats ${PERCENTILES.map((rank) => `pct(${show.percentiles}, ${rank}) as p${rank}`).join(', ')} by ${by}`];
}

/** The query in the language of Logs Insights. */
export function queryText({ where, wanted, show }: SavedQuery, value: string): string {
  const conditions = Object.entries(where).map(([name, values]) =>
    values.length === 1 ? `${name} = ${JSON.stringify(values[0])}` : `${name} in ${JSON.stringify(values)}`,
  );
  if (wanted) conditions.push(`tolower(${wanted}) = tolower(${JSON.stringify(value)})`);
  return [`filter ${conditions.join(' and ')}`, ...commandsFor(show)].join('\n| ');
}
