import { Logger, type LogItem } from '@aws-lambda-powertools/logger';
import type { Context } from 'aws-lambda';
import { type Config, LOG_LEVELS } from '../config/schema.js';
import { type Format, json, type LogRecord, logfmt, pretty } from './formats.js';

export type LogLevel = (typeof LOG_LEVELS)[number];
type EventLevel = Exclude<LogLevel, 'off'>;

export interface LogOutput {
  write(line: string): unknown;
  isTTY?: boolean;
}

/** Powertools builds each record, and we print it: its own printing drops empty values, such as a null sender. */
class RecordLogger extends Logger {
  #built: LogRecord = {};

  build(level: EventLevel, message: string): LogRecord {
    this.#built = {};
    this[level === 'protocol' ? 'trace' : level](message);
    return this.#built;
  }

  protected override printLog(_level: number, item: LogItem): void {
    this.#built = item.getAttributes();
  }
}

/** Where one gateway's or one function's log lines go. */
export class LogSink {
  readonly #logger = new RecordLogger({ serviceName: 'postern', logLevel: 'TRACE' });
  readonly #output: LogOutput;
  #threshold = 0;
  #format: Format = json;

  constructor(output: LogOutput, settings: Pick<Config['log'], 'level' | 'format'>) {
    this.#output = output;
    this.configure(settings);
  }

  configure({ level, format }: Pick<Config['log'], 'level' | 'format'>): void {
    this.#threshold = LOG_LEVELS.indexOf(level);
    this.#format = { json, logfmt, pretty: pretty(Boolean(this.#output.isTTY) && !process.env.NO_COLOR) }[format];
  }

  addLambdaContext(context: Context): void {
    this.#logger.addContext(context);
  }

  wants(level: EventLevel): boolean {
    return LOG_LEVELS.indexOf(level) >= this.#threshold;
  }

  write(level: EventLevel, origin: string, message: string, fields: LogRecord): void {
    try {
      const base = this.#logger.build(level, message);
      const record = { ...base, origin, ...fields, level: level.toUpperCase(), message };
      this.#output.write(`${this.#format(record)}\n`);
    } catch {
      // A broken log must never harm mail, and there is nowhere left to report it.
    }
  }
}

/** Writes lines for one origin, each with the ids that it was bound to. */
export class Log {
  readonly #sink: LogSink;
  readonly #origin: string;
  readonly #ids: LogRecord;

  constructor(sink: LogSink, origin: string, ids: LogRecord = {}) {
    this.#sink = sink;
    this.#origin = origin;
    this.#ids = ids;
  }

  child(origin: string, ids: LogRecord = {}): Log {
    return new Log(this.#sink, origin, { ...this.#ids, ...ids });
  }

  wants(level: EventLevel): boolean {
    return this.#sink.wants(level);
  }

  write(level: EventLevel, message: string, fields?: LogRecord): void {
    if (this.wants(level)) this.#sink.write(level, this.#origin, message, { ...this.#ids, ...fields });
  }

  debug(message: string, fields?: LogRecord): void {
    this.write('debug', message, fields);
  }

  info(message: string, fields?: LogRecord): void {
    this.write('info', message, fields);
  }

  warn(message: string, fields?: LogRecord): void {
    this.write('warn', message, fields);
  }

  error(message: string, fields?: LogRecord): void {
    this.write('error', message, fields);
  }
}
