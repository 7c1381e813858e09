import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import type { ListenerConfig } from '../lib/config/listeners.js';
import { named } from '../lib/config/schema.js';
import type { Runtime } from '../lib/runtime/runtime.js';
import { pause } from '../lib/util/async.js';
import { describe } from '../lib/util/errors.js';
import { Session } from './session.js';
import { WireServer } from './wire.js';

/** RFC 5321 §4.5.3.2.7 */
const IDLE_MS = 5 * 60_000;

/** Where a listener's socket goes. */
export type Bind = (settings: ListenerConfig) => { host: string; port: number };

/** One port, and the clients on it. */
export class Listener {
  readonly #runtime: Runtime;
  readonly #name: string;
  readonly #atStart: ListenerConfig;
  readonly #server: WireServer;
  readonly #sessions = new Set<Session>();

  constructor(runtime: Runtime, name: string, settings: ListenerConfig) {
    this.#runtime = runtime;
    this.#name = name;
    this.#atStart = settings;
    this.#server = new WireServer({ implicitTls: settings.tls === 'implicit', idleMs: IDLE_MS }, (wire) => {
      const session: Session = new Session(runtime, wire, name, this.#settings, () => this.#sessions.delete(session));
      this.#sessions.add(session);
      return session;
    });
    this.#server.on('error', (error) =>
      runtime.log.child('ingress').error('listener failed', { listener: name, reason: describe(error) }),
    );
  }

  async start(bind: Bind): Promise<AddressInfo> {
    const { server } = this.#server;
    try {
      await this.#loadCertificate();
      await once(server.listen({ ...bind(this.#atStart), backlog: 4096 }), 'listening');
    } catch (error) {
      throw new Error(`Listener "${this.#name}" cannot start: ${describe(error)}`);
    }
    return server.address() as AddressInfo;
  }

  /** Takes no more clients, and gives those with a message in hand until the deadline to finish it. */
  async stop(graceMs: number): Promise<void> {
    this.#server.server.close();
    for (const session of this.#sessions) session.drain();
    for (let waited = 0; this.#sessions.size > 0; waited += 20) {
      if (waited >= graceMs) for (const session of this.#sessions) session.abandon();
      await pause(20);
    }
  }

  /** A reload changes the rules, but not how the port is bound. The open-relay guard judged both together. */
  get #settings(): ListenerConfig {
    const latest = named(this.#runtime.config.listeners, this.#name);
    const { host, port, tls } = this.#atStart;
    return latest?.host === host && latest.port === port && latest.tls === tls ? latest : this.#atStart;
  }

  async #loadCertificate(): Promise<void> {
    const { certificate } = this.#settings;
    const { secrets } = this.#runtime;
    if (certificate)
      this.#server.useTls({ cert: await secrets.text(certificate.cert), key: await secrets.text(certificate.key) });
  }
}
