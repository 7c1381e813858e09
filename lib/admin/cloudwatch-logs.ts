import {
  CloudWatchLogsClient,
  GetQueryResultsCommand,
  paginateFilterLogEvents,
  StartQueryCommand,
} from '@aws-sdk/client-cloudwatch-logs';
import { timeLimits } from '../backend/aws/index.js';
import { PERCENTILES, queryText } from '../telemetry/queries.js';
import { pause } from '../util/async.js';
import { sha256 } from '../util/hash.js';
import type { Question, Row } from './logs.js';

/** Lines from different streams reach CloudWatch out of order. */
const OVERLAP_MS = 60_000;

export class LogGroupReader {
  readonly #client = new CloudWatchLogsClient({ requestHandler: timeLimits(30_000) });
  readonly #logGroupName: string;
  readonly #seen = new Map<string, number>();
  #from: number;

  constructor(logGroupName: string, since: number) {
    this.#logGroupName = logGroupName;
    this.#from = since;
  }

  /** The lines that it has not yielded before. */
  async *lines(): AsyncGenerator<string> {
    const next = Math.max(this.#from, Date.now() - OVERLAP_MS);
    const pages = paginateFilterLogEvents(
      { client: this.#client, stopOnSameToken: true },
      { logGroupName: this.#logGroupName, startTime: this.#from },
    );
    for await (const { events = [] } of pages) {
      for (const { eventId = '', timestamp = 0, message = '' } of events) {
        const key = `${eventId} ${timestamp} ${sha256(message)}`;
        if (this.#seen.has(key)) continue;
        if (timestamp >= next) this.#seen.set(key, timestamp);
        yield* message.split('\n');
      }
    }
    this.#from = next;
    for (const [key, time] of this.#seen) if (time < next) this.#seen.delete(key);
  }

  async askInsights({ query, value, since, limit }: Question): Promise<Row[]> {
    const { queryId } = await this.#client.send(
      new StartQueryCommand({
        logGroupName: this.#logGroupName,
        queryString: queryText(query, value),
        startTime: Math.floor(since / 1000),
        endTime: Math.ceil(Date.now() / 1000),
        limit: Math.min(limit, 10_000),
      }),
    );
    for (; ; await pause(500)) {
      const { status, results = [] } = await this.#client.send(new GetQueryResultsCommand({ queryId }));
      if (status === 'Scheduled' || status === 'Running') continue;
      if (status !== 'Complete') throw new Error(`The query ended as ${status}`);
      const rows = results.map((cells) => Object.fromEntries(cells.map(({ field, value }) => [field, value])));
      const { show } = query;
      const measures = 'fields' in show ? [] : 'count' in show ? [show.count] : PERCENTILES.map((rank) => `p${rank}`);
      // Insights leaves out a field that a line lacks, and gives every number as text.
      const shaped = rows.map(
        (row): Row =>
          Object.fromEntries([
            ...('fields' in show ? ['timestamp', ...show.fields] : show.by).map((name) => [name, row[name]]),
            ...measures.map((name) => [name, Number(row[name])]),
          ]),
      );
      return 'fields' in show ? shaped.reverse() : shaped;
    }
  }
}
