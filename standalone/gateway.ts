import type { AddressInfo } from 'node:net';
import { resolve } from 'node:path';
import { startHttp } from '../ingress/http.js';
import { startIngress } from '../ingress/ingress.js';
import { openEmbedded } from '../lib/backend/embedded/index.js';
import { lockFolder } from '../lib/backend/embedded/lock.js';
import { checkSecrets } from '../lib/config/check.js';
import { type ConfigSource, findConfig } from '../lib/config/file.js';
import { parseConfig } from '../lib/config/parse.js';
import type { Config, ConfigInput } from '../lib/config/schema.js';
import { Runtime, type Surroundings } from '../lib/runtime/runtime.js';
import { runWorkers } from './workers.js';

export interface GatewayOptions extends Surroundings {
  /** A file's path, or the configuration itself. By default `postern.yaml`, or else the first-run settings. */
  config?: string | ConfigInput | undefined;
  /** By default `.postern`, beside the configuration file. */
  dataDir?: string | undefined;
}

export interface Listening {
  listeners: Record<string, AddressInfo>;
  http?: AddressInfo | undefined;
}

/** How long a message that is still arriving gets, once we are asked to stop. */
const GRACE_MS = 25_000;

export const dataDirFor = (source: ConfigSource, given?: string): string =>
  resolve(given ?? resolve(source.directory, '.postern'));

/** The whole pipeline in one process. */
export class Gateway {
  readonly dataDir: string;
  readonly #options: GatewayOptions;
  readonly #source: ConfigSource;
  #config: Config;
  #started: Promise<Listening> | undefined;
  #stopping: Promise<void> | undefined;
  /** Undone in reverse. */
  readonly #cleanups: (() => unknown)[] = [];

  constructor(options: GatewayOptions) {
    this.#options = options;
    this.#source = findConfig(options.config);
    this.#config = parseConfig(this.#source.input, 'standalone', this.#source.locate);
    this.dataDir = dataDirFor(this.#source, options.dataDir);
  }

  get config(): Config {
    return this.#config;
  }

  async start(): Promise<Listening> {
    await this.#stopping;
    this.#started ??= this.#open().catch(async (error: unknown) => {
      await this.#release();
      throw error;
    });
    return this.#started;
  }

  /** Finishes the messages in hand, then lets go of every port, file and timer. */
  stop(): Promise<void> {
    this.#stopping ??= Promise.allSettled([this.#started])
      .then(() => this.#release())
      .finally(() => {
        this.#stopping = undefined;
      });
    return this.#stopping;
  }

  async #open(): Promise<Listening> {
    const defer = (cleanup: () => unknown): number => this.#cleanups.push(cleanup);
    for (const role of ['ingress', 'workers']) defer(lockFolder(this.dataDir, role));
    const backend = openEmbedded(this.dataDir, this.#options.now ?? Date.now);
    const { directory, locate } = this.#source;
    const metrics = { add: (): void => undefined };
    const runtime = new Runtime({
      ...this.#options,
      platform: 'standalone',
      config: this.#config,
      directory,
      backend,
      metrics,
    });
    defer(() => runtime.close());
    await checkSecrets(runtime.config, runtime.secrets, locate);

    const http = runtime.config.http && (await startHttp(runtime.config.http, () => !this.#stopping));
    defer(() => http?.stop());

    await backend.queue.releaseAll();
    const ingress = await startIngress(runtime);
    const halt = new AbortController();
    const workers = runWorkers(runtime, backend, halt.signal);
    defer(async () => {
      await ingress.stop(GRACE_MS);
      halt.abort();
      await workers;
      runtime.log.info('stopped');
    });
    runtime.log.info('started', { data_dir: this.dataDir });
    return { listeners: ingress.addresses, http: http?.address };
  }

  async #release(): Promise<void> {
    for (const cleanup of this.#cleanups.splice(0).reverse()) await cleanup();
    this.#started = undefined;
  }
}
