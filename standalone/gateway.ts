import { randomBytes } from 'node:crypto';
import type { AddressInfo } from 'node:net';
import { availableParallelism } from 'node:os';
import { resolve } from 'node:path';
import { Ingress } from '../ingress/ingress.js';
import { replaceStartLink } from '../lib/access/sessions.js';
import { TableHistory } from '../lib/admin/table-history.js';
import { openEmbedded } from '../lib/backend/embedded/index.js';
import { lockFolder } from '../lib/backend/embedded/lock.js';
import { checkHandlers, checkSecrets, findWarnings } from '../lib/config/check.js';
import { type LogLevel, ORIGINS, type Origin, readLevel } from '../lib/config/log.js';
import type { Config, ConfigInput } from '../lib/config/schema.js';
import { noteTrouble, readTroubles } from '../lib/ledger/troubles.js';
import type { Hooks } from '../lib/runtime/hooks.js';
import { Runtime, type Surroundings } from '../lib/runtime/runtime.js';
import { Journal } from '../lib/telemetry/journal.js';
import type { MetricSink } from '../lib/telemetry/metrics.js';
import { PrometheusMetrics } from '../lib/telemetry/prometheus.js';
import { LogSink } from '../lib/telemetry/sink.js';
import type { EventListener, EventName } from '../lib/telemetry/subscribers.js';
import { describe } from '../lib/util/errors.js';
import { Semaphore } from '../lib/util/semaphore.js';
import { AcmeCertificates } from './acme.js';
import { DeliveryThread } from './delivery-thread.js';
import { recordSettings } from './last-settings.js';
import { exportMetrics } from './otlp.js';
import { pickUp } from './pickup.js';
import { dataDirFor, hooksFor, readSettings, type Settings, watchFiles } from './settings.js';
import type { SharedOutput } from './shared-output.js';
import { runWorkers } from './workers.js';

export interface GatewayOptions extends Surroundings {
  /** A file's path, or the configuration itself. By default `postern.yaml`, or else the first-run settings. */
  config?: string | ConfigInput | undefined;
  /** By default `.postern`, beside the configuration file. */
  dataDir?: string | undefined;
  /** Runs one half alone. The other may run in another process, on the same data folder. */
  only?: 'ingress' | 'workers' | undefined;
  /** These take the place of any with the same names in the configuration's hooks module. */
  hooks?: Hooks | undefined;
  /** The least that `log` listeners are told. By default `warn`. */
  logLevel?: LogLevel | 'warning' | undefined;
}

export interface Listening {
  listeners: Record<string, AddressInfo>;
  http?: AddressInfo | undefined;
  /** Signs in to the console with every right, until the gateway stops. */
  consoleUrl?: string | undefined;
}

/** What `postern start` adds, so that routing and delivery can have a thread of their own. */
export interface Threading {
  entry: URL;
  output: SharedOutput;
  /** The gateway cannot go on without that thread. */
  onDeath(): void;
}

/** How long a message that is still arriving gets, once we are asked to stop. */
const GRACE_MS = 25_000;
const SAVE_HISTORY_MS = 10_000;

/** The whole pipeline in one process. */
export class Gateway {
  readonly dataDir: string;
  readonly #options: GatewayOptions;
  readonly #threading: Threading | undefined;
  readonly #sink: LogSink;
  /** Starting, reloading and stopping take turns. */
  readonly #changes = new Semaphore(1);
  /** Undone in reverse. */
  readonly #cleanups: (() => unknown)[] = [];
  #settings: Settings;
  #thread: DeliveryThread | undefined;
  #running: { runtime: Runtime; ingress: Ingress | undefined; listening: Listening } | undefined;

  constructor(options: GatewayOptions, threading?: Threading) {
    this.#threading = threading;
    this.#options = options;
    this.#settings = readSettings(options.config);
    this.dataDir = dataDirFor(this.#settings, options.dataDir);
    this.#sink = new LogSink(options.output ?? process.stdout, this.config.log, options.env ?? process.env);
    if (options.logLevel !== undefined) this.logLevel = options.logLevel;
  }

  get config(): Config {
    return this.#settings.config;
  }

  /** The least that `log` listeners are told. It has no bearing on standard output. */
  get logLevel(): LogLevel {
    return this.#sink.subscribers.level;
  }

  set logLevel(level: LogLevel | 'warning') {
    this.#sink.subscribers.level = readLevel(level, 'logLevel');
  }

  /** How often a listener has thrown or rejected. */
  get listenerFailures(): number {
    return this.#sink.subscribers.failures;
  }

  /** Overrides the configuration's level for standard output, for one origin or for all. */
  setOutputLevel(level: LogLevel | 'warning', origin?: Origin): void {
    if (origin !== undefined && !ORIGINS.includes(origin))
      throw new Error(`"${origin}" is no origin. The origins are ${ORIGINS.join(', ')}.`);
    this.#sink.setLevel(readLevel(level, 'setOutputLevel'), origin);
  }

  on<Name extends EventName>(name: Name, listener: EventListener<Name>): this {
    this.#sink.subscribers.add(name, listener);
    return this;
  }

  off<Name extends EventName>(name: Name, listener: EventListener<Name>): this {
    this.#sink.subscribers.remove(name, listener);
    return this;
  }

  start(): Promise<Listening> {
    return this.#changes.run(async () => {
      try {
        return this.#running?.listening ?? (await this.#open());
      } catch (error) {
        await this.#release();
        throw error;
      }
    });
  }

  /** Reads the file again, or takes a new configuration. If that is wrong it throws, and the last good one stays. */
  reload(config: string | ConfigInput | undefined = this.#settings.file ?? this.#options.config): Promise<void> {
    return this.#changes.run(async () => {
      if (!this.#running) return;
      const { runtime, ingress } = this.#running;
      const log = runtime.log.child('config');
      const before = [runtime.config, runtime.hooks] as const;
      try {
        const settings = readSettings(config);
        await checkSecrets(settings.config, runtime.secrets, settings.locate);
        runtime.reconfigure(settings.config, await this.#hooksFor(settings));
        await ingress?.listen();
        await this.#thread?.configure(settings.config);
        for (const key of ['http', 'cores'] as const)
          if (JSON.stringify(settings.config[key]) !== JSON.stringify(this.config[key]))
            log.warn(`${key} changes at the next start`);
        this.#settings = settings;
        recordSettings(this.dataDir, settings);
        await this.#review(runtime);
        log.info('configuration reloaded');
      } catch (error) {
        runtime.reconfigure(...before);
        const trouble = `The configuration file was rejected, and the last good one is still in force: ${describe(error)}`;
        await noteTrouble(runtime.backend.table, 'configuration', trouble);
        log.error('configuration not reloaded', { reason: describe(error) });
        await ingress?.listen();
        throw error;
      }
    });
  }

  /** Finishes the messages in hand, then lets go of every port, file and timer. */
  stop(): Promise<void> {
    return this.#changes.run(() => this.#release());
  }

  async #open(): Promise<Listening> {
    const defer = (cleanup: () => unknown): number => this.#cleanups.push(cleanup);
    const { only, now = Date.now } = this.#options;
    const { config, directory, locate } = this.#settings;
    const hooks = await this.#hooksFor(this.#settings);
    for (const role of only ? [only] : ['ingress', 'workers']) defer(lockFolder(this.dataDir, role));
    const backend = openEmbedded(this.dataDir, now, this.#threading?.output.flush);
    this.#sink.journal = new Journal(this.dataDir, only ?? 'gateway');
    const [prometheus, history] = [new PrometheusMetrics(), new TableHistory(backend.table, now)];
    const metrics: MetricSink = {
      add(name, value, listener) {
        prometheus.add(name, value, listener);
        history.add(name, value);
      },
    };

    const thread = this.#startThread(metrics);
    defer(() => thread?.stop());
    if (thread) backend.queue.onSent = (queue) => thread.wake(queue);
    const runtime = new Runtime({
      ...this.#options,
      platform: 'standalone',
      config,
      hooks,
      directory,
      backend: this.#threading ? { ...backend, spool: backend.spoolNow } : backend,
      metrics,
      sink: this.#sink,
    });
    defer(() => runtime.close());
    await checkSecrets(config, runtime.secrets, locate);
    for (const about of (await readTroubles(backend.table)).keys()) await noteTrouble(backend.table, about);
    await this.#review(runtime);

    const saver = setInterval(() => void history.save(), SAVE_HISTORY_MS);
    defer(() => clearInterval(saver));
    defer(() => history.save());
    const startKey = config.http && randomBytes(24).toString('hex');
    const acme = new AcmeCertificates(runtime, this.dataDir);
    defer(() => acme.stop());
    const issuers = { acme: acme.current };
    const host = { runtime, history: history.read, startKey };
    const isUp = (): boolean => this.#running !== undefined;
    const http =
      config.http && (await (await import('./web.js')).startWeb(config.http, host, prometheus, isUp, issuers));
    defer(() => http?.stop());
    // Only once the port is ours, or a second start that fails would end the link of the first.
    if (startKey) await replaceStartLink(runtime, startKey);

    const halt = new AbortController();
    const ingress = only === 'workers' ? undefined : new Ingress(runtime, issuers);
    const tasks: Promise<void>[] = [];
    defer(async () => {
      await ingress?.stop(GRACE_MS);
      halt.abort();
      await Promise.all([...tasks, thread?.stop()]);
      if (tasks.length > 0) runtime.log.info('stopped');
    });
    await ingress?.listen();
    if (thread) await thread.start();
    else if (only !== 'ingress') {
      await backend.queue.releaseAll();
      tasks.push(runWorkers(runtime, backend, halt.signal));
    }

    const pickupFolder = (): string | undefined =>
      runtime.config.pickup && resolve(this.#settings.directory, runtime.config.pickup.folder);
    if (ingress) {
      prometheus.openConnections = () => ingress.openConnections;
      tasks.push(pickUp(runtime, pickupFolder, halt.signal));
    }
    tasks.push(
      exportMetrics(runtime, prometheus, halt.signal),
      watchFiles(
        () => this.#settings,
        () => void this.reload().catch(() => undefined),
        halt.signal,
      ),
    );

    this.#running = {
      runtime,
      ingress,
      listening: {
        listeners: ingress?.addresses ?? {},
        http: http?.address,
        consoleUrl: http && `${http.origin}/#key=${startKey}`,
      },
    };
    recordSettings(this.dataDir, this.#settings);
    runtime.log.info('started', { data_dir: this.dataDir });
    return this.#running.listening;
  }

  async #review({ secrets, log, backend }: Runtime): Promise<void> {
    for (const reason of await findWarnings(this.config, this.#settings, secrets))
      log.child('config').warn('configuration warning', { reason });
    await noteTrouble(backend.table, 'configuration');
  }

  #startThread(metrics: MetricSink): DeliveryThread | undefined {
    const { config, directory } = this.#settings;
    // Each thread would load its own copy of a hooks module, and hooks may share variables.
    const cores = config.cores ?? (config.hooks ? 1 : availableParallelism());
    if (!this.#threading || this.#options.only || cores < 2) return undefined;
    const { entry, output, onDeath } = this.#threading;
    const start = { config, directory, dataDir: this.dataDir, outputLock: output.lock };
    this.#thread = new DeliveryThread(entry, start, {
      metrics,
      subscribers: this.#sink.subscribers,
      onDeath: (cause) => {
        output.release();
        this.#sink.write('error', 'gateway', 'delivery thread failed', { reason: describe(cause) });
        onDeath();
      },
    });
    return this.#thread;
  }

  async #hooksFor(settings: Settings): Promise<Hooks> {
    const hooks = await hooksFor(settings, this.#options.hooks);
    if (this.#options.only !== 'ingress') checkHandlers(settings.config, hooks.destinations, settings.locate);
    return hooks;
  }

  async #release(): Promise<void> {
    this.#running = undefined;
    for (const cleanup of this.#cleanups.splice(0).reverse()) await cleanup();
  }
}
