import { neighbourhood } from '../config/networks.js';
import { named } from '../config/schema.js';
import { askHook, sessionContext } from '../intake/ask-hook.js';
import type { Client, Identity } from '../intake/client.js';
import { applyPolicies } from '../intake/policies.js';
import { Refusal } from '../intake/refusal.js';
import type { Credentials } from '../ledger/credentials.js';
import type { Runtime } from '../runtime/runtime.js';
import { derived } from '../util/derived.js';
import { isSameSecret, sha256 } from '../util/hash.js';
import { randomToken } from '../util/id.js';
import { Recent } from '../util/recent.js';
import { Semaphore } from '../util/semaphore.js';
import { Turns } from '../util/turns.js';
import { keysOf, looksLikeKey } from './keys.js';
import { countFailure, isLockedOut } from './lockout.js';
import { checkUpstream } from './pass-through.js';
import { matchesHash } from './passwords.js';

const REMEMBER_MS = 30_000;
const MAX_WAITING_HASHES = 50;

/** `unchecked` lets the client go on as if it had not logged in. */
type Finding = Identity | 'wrong' | 'unchecked';

class Logins {
  readonly #runtime: Runtime;
  /** One hash at a time leaves the other threads to the disk, and the main one to other clients. */
  readonly #hashing = new Semaphore(1);
  /** An address has one guess in hand, so it can neither outrun its lockout nor crowd others out. */
  readonly #guesses = new Turns();
  /** Logins that lately succeeded, by address and user. They skip the line and the costly checks. */
  readonly #proven: Recent<string>;
  readonly #salt = randomToken() + randomToken();

  constructor(runtime: Runtime) {
    this.#runtime = runtime;
    this.#proven = new Recent(REMEMBER_MS, runtime.now);
  }

  async check(client: Client, login: Credentials): Promise<Finding> {
    const runtime = this.#runtime;
    const who = JSON.stringify([client.address, client.listener, login.user]);
    const proof = sha256(JSON.stringify([this.#salt, login.password, named(runtime.config.users, login.user)]));
    const judge = async (proven: boolean): Promise<Finding> => {
      const finding = await this.#find(client, login, proven);
      if (typeof finding === 'object' && !proven) this.#proven.set(who, proof);
      if (finding !== 'wrong') return finding;
      this.#proven.delete(who);
      await countFailure(runtime, client.address, login.user);
      return finding;
    };
    if (this.#proven.get(who) === proof) return judge(true);
    return this.#guesses.run(neighbourhood(client.address), async () => {
      if (this.#proven.get(who) === proof) return judge(true);
      if (!(await isLockedOut(runtime, client.address, login.user))) return judge(false);
      if (client.settings.anyLogin) return 'unchecked';
      throw new Refusal(454, '4.7.0 Too many failed logins; try again later');
    });
  }

  async #find(client: Client, login: Credentials, proven: boolean): Promise<Finding> {
    const runtime = this.#runtime;
    const { user, password } = login;
    const grant = named(runtime.config.users, user);
    const { accept } = await askHook(
      runtime,
      runtime.hooks.auth,
      () => ({ ...sessionContext(client), login: { ...login } }),
      client,
    );
    if (accept !== undefined) return accept ? { user, grant } : 'wrong';
    if (looksLikeKey(password)) {
      const key = await keysOf(runtime).check(password);
      if (key?.scopes.includes('smtp')) return { user: key.name, grant: key };
      if (!grant) return 'wrong';
    }
    if (grant?.password)
      return isSameSecret(await runtime.secrets.text(grant.password), password) ? { user, grant } : 'wrong';
    if (grant?.passwordHash)
      return proven || (await this.#matches(password, grant.passwordHash)) ? { user, grant } : 'wrong';

    const upstream = client.settings.passThrough?.destination;
    if (!upstream || !user || !password) return 'wrong';
    const verdict = proven ? 'right' : await checkUpstream(runtime, client, upstream, login);
    return verdict === 'right' ? { user, credentials: login } : verdict;
  }

  #matches(password: string, hash: string): Promise<boolean> {
    if (this.#hashing.waiting >= MAX_WAITING_HASHES)
      throw new Refusal(454, '4.7.0 Too many logins at once; try again later');
    return this.#hashing.run(() => matchesHash(password, hash));
  }
}

const loginsOf = derived((runtime: Runtime) => new Logins(runtime));

export function identify({ config }: Runtime, client: Client, identity: Identity): void {
  applyPolicies(config, client, 'user', identity.user, client);
  client.identity = identity;
}

/** Throws a Refusal, or lets the client go on: with an identity, unless its login proved nothing. */
export async function logIn(runtime: Runtime, client: Client, login: Credentials): Promise<void> {
  const finding = await loginsOf(runtime).check(client, login);
  if (typeof finding === 'object') return identify(runtime, client, finding);
  if (finding === 'unchecked' || client.settings.anyLogin) return;
  // People type passwords into the wrong box, so only a known name is logged.
  const who = named(runtime.config.users, login.user) ? `user ${login.user}` : 'an unknown user, or a key';
  throw new Refusal(535, '5.7.8 Wrong user name or password', `failed login as ${who}`);
}
