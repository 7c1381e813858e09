export type LogRecord = Record<string, unknown>;
export type Format = (record: LogRecord) => string;

/** Controls, line separators and direction overrides: what could split a line, or steer a terminal. */
const UNSAFE = /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu;

export function printable(text: string): string {
  // Nearly every line is plain, and this test is much the quicker.
  if (!/[^ -~]/.test(text)) return text;
  return text.replace(UNSAFE, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

export const json: Format = (record) => printable(JSON.stringify(record));

function pairs(record: LogRecord): string {
  const written = Object.entries(record).flatMap(([key, value]) => {
    if (value === undefined) return [];
    const text = typeof value === 'string' ? value : JSON.stringify(value);
    return `${key.replace(/[\s"=]/g, '_')}=${/^[^\s"=\\]+$/.test(text) ? text : JSON.stringify(text)}`;
  });
  return printable(written.join(' '));
}

export const logfmt: Format = pairs;

const COLOURS: Record<string, number> = { INFO: 32, WARN: 33, ERROR: 31 };
const DIM = 2;

export function pretty(colour: boolean): Format {
  const paint = (code: number, text: string): string => (colour ? `\u001b[${code}m${text}\u001b[0m` : text);
  return ({ level, message, origin, job_id, connection_id, timestamp, service, sampling_rate, ...rest }) => {
    const label = paint(COLOURS[String(level)] ?? DIM, `[${level}]`);
    const line = `${label} ${printable(`[${job_id ?? connection_id ?? '-'}] [${origin}] ${message}`)}`;
    const details = pairs(rest);
    return details ? `${line} ${paint(DIM, details)}` : line;
  };
}
