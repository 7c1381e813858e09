import { readFile } from 'node:fs/promises';
import { resolve } from 'node:path';
import type { SecretsManagerClient } from '@aws-sdk/client-secrets-manager';
import { describe } from '../util/errors.js';
import { decodeText } from './decode.js';
import type { KeyPath } from './explain.js';
import { type SecretRef, secret } from './values.js';

const FRESH_MS = { local: 1000, remote: 60_000 };

interface Options {
  directory: string;
  env: NodeJS.ProcessEnv;
  now: () => number;
  onStale?: (message: string) => void;
}

export function describeSecret(ref: SecretRef): string {
  if (ref.env) return `environment variable ${ref.env}`;
  return ref.file ? `file ${ref.file}` : `secret ${ref.secret}`;
}

/** Every secret reference below a value, with its key. */
export function findSecrets(value: unknown, path: KeyPath = []): { path: KeyPath; ref: SecretRef }[] {
  if (typeof value !== 'object' || value === null) return [];
  const parsed = secret.safeParse(value);
  if (parsed.success) return [{ path, ref: parsed.data }];
  return Object.entries(value).flatMap(([key, inner]) =>
    findSecrets(inner, [...path, Array.isArray(value) ? Number(key) : key]),
  );
}

/** Reads secrets, and reads them again when they are stale. While a source fails, its last value stays in use. */
export class Secrets {
  readonly #options: Options;
  readonly #cache = new Map<string, { value: Promise<Buffer>; staleAt: number }>();
  #client: SecretsManagerClient | undefined;

  constructor(options: Options) {
    this.#options = options;
  }

  bytes(ref: SecretRef): Promise<Buffer> {
    const name = describeSecret(ref);
    const cached = this.#cache.get(name);
    const now = this.#options.now();
    if (cached && now < cached.staleAt) return cached.value;

    const value = this.#read(ref).catch(async (error: unknown) => {
      const message = `cannot read ${name}: ${describe(error)}`;
      const last = await cached?.value.catch(() => undefined);
      if (!last) {
        this.#cache.delete(name);
        throw new Error(message);
      }
      this.#options.onStale?.(message);
      return last;
    });
    this.#cache.set(name, { value, staleAt: now + FRESH_MS[ref.secret ? 'remote' : 'local'] });
    return value;
  }

  /** Without the line end that editors and `echo` add. */
  async text(ref: SecretRef): Promise<string> {
    return decodeText(await this.bytes(ref)).replace(/\n+$/, '');
  }

  close(): void {
    this.#client?.destroy();
  }

  async #read({ env, file, secret: name }: SecretRef): Promise<Buffer> {
    let value: Buffer;
    if (env) value = Buffer.from(this.#options.env[env] ?? '');
    else if (file) value = await readFile(resolve(this.#options.directory, file));
    else value = await this.#readRemote(name);
    if (value.length === 0) throw new Error('it is empty or not set');
    return value;
  }

  async #readRemote(name: string | undefined): Promise<Buffer> {
    const { GetSecretValueCommand, SecretsManagerClient } = await import('@aws-sdk/client-secrets-manager');
    this.#client ??= new SecretsManagerClient({
      requestHandler: { requestTimeout: 5000, throwOnRequestTimeout: true },
    });
    const { SecretString, SecretBinary } = await this.#client.send(new GetSecretValueCommand({ SecretId: name }));
    return SecretBinary ? Buffer.from(SecretBinary) : Buffer.from(SecretString ?? '');
  }
}
