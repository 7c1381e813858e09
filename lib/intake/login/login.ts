import { looksLikeKey } from '../../access/keys.js';
import { matchesHash } from '../../access/passwords.js';
import { rightsOfKey } from '../../access/rights.js';
import { neighbourhood } from '../../config/networks.js';
import { named } from '../../config/schema.js';
import type { Credentials } from '../../ledger/credentials.js';
import type { Runtime } from '../../runtime/runtime.js';
import { isSameSecret, sha256 } from '../../util/hash.js';
import { randomToken } from '../../util/id.js';
import { KeyedMutex } from '../../util/keyed-mutex.js';
import { memoize } from '../../util/memoize.js';
import { Semaphore } from '../../util/semaphore.js';
import { TtlCache } from '../../util/ttl-cache.js';
import { askHook, sessionContext } from '../ask-hook.js';
import type { Client, Identity } from '../client.js';
import { applyUserPolicies } from '../policies.js';
import { Refusal } from '../refusal.js';
import { readerIdentity, smtpIdentity } from './key-identity.js';
import { countFailure, isLockedOut } from './lockout.js';
import { checkUpstream } from './pass-through.js';

const REMEMBER_MS = 30_000;
const MAX_WAITING_HASHES = 50;

/** `unchecked` lets the client go on as if it had not logged in. */
type Finding = Identity | 'wrong' | 'unchecked';

/** The checks that cost enough to be worth remembering. */
type Costly = 'hash' | 'upstream';

/** A name that someone else vouched for, a hook or a certificate. It ends when its entry in `users` does. */
export function vouchedFor(runtime: Runtime, user: string): Identity {
  const grant = named(runtime.config.users, user);
  const renew = async (): Promise<Identity | undefined> => {
    const present = named(runtime.config.users, user);
    return grant && !present ? undefined : { user, grant: present };
  };
  return { user, grant, renew };
}

/** An identity that is renewed by making the same check again. */
async function renewable(renew: () => Promise<Identity | undefined>): Promise<Identity | undefined> {
  const identity = await renew();
  return identity && { ...identity, renew };
}

class Logins {
  readonly #runtime: Runtime;
  /** One hash at a time leaves the other threads to the disk, and the main one to other clients. */
  readonly #hashing = new Semaphore(1);
  /** An address has one guess in hand, so it can neither outrun its lockout nor crowd others out. */
  readonly #guesses = new KeyedMutex();
  /** Logins that lately succeeded, by address and user. They skip the line, but no check. */
  readonly #lately: TtlCache<string>;
  /** Costly checks that lately succeeded. Each stands only for the same check of the same password. */
  readonly #passed: TtlCache<true>;
  readonly #salt = randomToken() + randomToken();

  constructor(runtime: Runtime) {
    this.#runtime = runtime;
    this.#lately = new TtlCache(REMEMBER_MS, runtime.now);
    this.#passed = new TtlCache(REMEMBER_MS, runtime.now);
  }

  async check(client: Client, login: Credentials): Promise<Finding> {
    const runtime = this.#runtime;
    const byKey = await this.#asKey(client, login);
    // Nobody can guess 192 bits, so no lockout need stop a good key.
    if (byKey) return this.#find(client, login, byKey);
    const who = JSON.stringify([client.address, login.user]);
    const proof = this.#digest(login);
    const judge = async (isNew: boolean): Promise<Finding> => {
      const finding = await this.#find(client, login);
      if (typeof finding === 'object' && isNew) this.#lately.set(who, proof);
      if (finding !== 'wrong') return finding;
      this.#lately.delete(who);
      await countFailure(runtime, client.address, login);
      return finding;
    };
    if (this.#lately.get(who) === proof) return judge(false);
    return this.#guesses.run(neighbourhood(client.address), async () => {
      if (this.#lately.get(who) === proof) return judge(false);
      if (!(await isLockedOut(runtime, client.address, login.user))) return judge(true);
      if (client.settings.anyLogin) return 'unchecked';
      throw new Refusal(454, '4.7.0 Too many failed logins; try again later');
    });
  }

  async #find(client: Client, login: Credentials, byKey?: Identity): Promise<Finding> {
    const runtime = this.#runtime;
    const { user, password } = login;
    if (client.settings.protocol !== 'smtp') return byKey ?? 'wrong';
    const { accept } = await askHook(
      runtime,
      runtime.hooks.auth,
      () => ({ ...sessionContext(client), login: { ...login } }),
      client,
    );
    if (accept !== undefined) return accept ? vouchedFor(runtime, user) : 'wrong';
    const isUser = named(runtime.config.users, user) !== undefined;
    if (byKey) return byKey;
    if (isUser) return (await this.#asUser(login)) ?? 'wrong';
    return looksLikeKey(password) ? 'wrong' : this.#askUpstream(client, login);
  }

  async #asKey({ settings: { protocol } }: Client, { user, password }: Credentials): Promise<Identity | undefined> {
    const runtime = this.#runtime;
    const rights = await rightsOfKey(runtime, password);
    return (
      rights && (protocol === 'smtp' ? smtpIdentity(runtime, rights) : readerIdentity(runtime, rights, protocol, user))
    );
  }

  #asUser(login: Credentials): Promise<Identity | undefined> {
    const { user, password } = login;
    let matched: string | undefined;
    return renewable(async () => {
      const { config, secrets } = this.#runtime;
      const grant = named(config.users, user);
      if (grant?.password)
        return isSameSecret(await secrets.text(grant.password), password) ? { user, grant } : undefined;
      const hash = grant?.passwordHash;
      if (!hash) return undefined;
      const check = this.#digest(login, 'hash', hash);
      if (matched !== hash && !this.#passed.get(check)) {
        if (!(await this.#matches(password, hash))) return undefined;
        this.#passed.set(check, true);
      }
      matched = hash;
      return { user, grant };
    });
  }

  async #askUpstream(client: Client, login: Credentials): Promise<Finding> {
    const runtime = this.#runtime;
    const upstream = client.settings.passThrough?.destination;
    if (!upstream || !login.user || !login.password) return 'wrong';
    const check = this.#digest(login, 'upstream', named(runtime.config.destinations, upstream));
    if (!this.#passed.get(check)) {
      const verdict = await checkUpstream(runtime, client, upstream, login);
      if (verdict !== 'right') return verdict;
      this.#passed.set(check, true);
    }
    const identity = { user: login.user, credentials: login };
    const isOffered = (): boolean =>
      named(runtime.config.listeners, client.listener)?.passThrough?.destination === upstream;
    return { ...identity, renew: async () => (isOffered() ? identity : undefined) };
  }

  /** `against` is what a costly check compares the login with. */
  #digest({ user, password }: Credentials, check?: Costly, against?: unknown): string {
    return sha256(JSON.stringify([this.#salt, user, password, check, against]));
  }

  #matches(password: string, hash: string): Promise<boolean> {
    if (this.#hashing.waiting >= MAX_WAITING_HASHES)
      throw new Refusal(454, '4.7.0 Too many logins at once; try again later');
    return this.#hashing.run(() => matchesHash(password, hash));
  }
}

const loginsOf = memoize((runtime: Runtime) => new Logins(runtime));

export function identify({ config }: Runtime, client: Client, identity: Identity): void {
  applyUserPolicies(config, client, identity);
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
