// Plays random sign-ins, credentials and endings against a model of who may still do what. After every step, each
// credential that was ever made is tried again. MODEL_RUNS and MODEL_SEED widen the search.

import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { apiAs } from '../support/api.js';
import { ANN, BOB, box, office, pushService } from '../support/office.js';
import { BACKENDS } from '../support/rig.js';

const SESSION_MS = 12 * 3_600_000;
const STEPS = 45;
const WEIGHTS = {
  signIn: 8,
  password: 3,
  keyByHand: 2,
  keyByPerson: 3,
  token: 4,
  link: 2,
  subscribe: 3,
  connect: 3,
  deliver: 3,
  signOut: 1,
  endAll: 1,
  disable: 2,
  enable: 4,
  unbind: 1,
  remove: 1,
  create: 3,
  toggleGroup: 1,
  wait: 1,
};

const step = fc.record({
  verb: fc.constantFrom(...Object.entries(WEIGHTS).flatMap(([verb, weight]) => Array(weight).fill(verb))),
  name: fc.constantFrom(ANN, ANN, BOB),
  sub: fc.constantFrom('first', 'first', 'second'),
  isOps: fc.boolean(),
  pick: fc.nat(1000),
});

class World {
  /** By name. An account that is made again is another object. */
  accounts = new Map([ANN, BOB].map((name) => [name, { name }]));
  /** By sub: whether the provider last put them in the group. */
  inOps = new Map();
  /** By sub: the name that they have gone by, for as long as an ending of that name would reach them. */
  nameOf = new Map();
  opsAreOperators = true;
  /** Each has a `kind`, `isLive()`, `works()`, and the `person` whose access it is part of. */
  held = [];
  tally = new Set();

  constructor(gateway, service) {
    Object.assign(this, { gateway, service });
  }

  isActive = (account) => this.accounts.get(account.name) === account && !account.disabled;
  isOperator = (sub) => this.opsAreOperators && this.inOps.get(sub);
  owns = (sub, name) => this.accounts.get(name)?.boundTo === sub;
  reads = (api, name) => api('GET', box(name, '/folders')).then(({ status }) => status === 200);

  hold(credential) {
    const { isLive } = credential;
    this.held.push(Object.assign(credential, { isLive: () => !credential.isEnded && isLive() }));
  }

  choose(pick, ...kinds) {
    const live = this.held.filter(({ kind, isLive }) => kinds.includes(kind) && isLive());
    return live[pick % live.length];
  }

  end(name) {
    const boundTo = this.accounts.get(name)?.boundTo;
    const isReached = (sub) => (boundTo ? sub === boundTo : this.nameOf.get(sub)?.name === name);
    for (const each of this.held) each.isEnded ||= each.person === name || isReached(each.sub);
    for (const [sub, { isCurrent }] of this.nameOf) if (isReached(sub) && !isCurrent) this.nameOf.delete(sub);
  }

  async signIn({ name, sub: which, isOps }) {
    const sub = `${which}-${name}`;
    const api = await this.gateway.provider.signIn(this.gateway, {
      sub,
      email: name,
      email_verified: true,
      groups: isOps ? ['ops'] : [],
    });
    this.inOps.set(sub, isOps);
    if (!this.accounts.has(name)) this.accounts.set(name, { name });
    const account = this.accounts.get(name);
    if (!account.disabled) account.boundTo ??= sub;
    const isOwner = account.boundTo === sub;
    const isCurrent = isOwner || !account.boundTo;
    if (isCurrent || this.nameOf.has(sub)) this.nameOf.set(sub, { name, isCurrent });
    expect(api.status).toBe(!account.disabled && (isOwner || this.isOperator(sub)) ? 201 : 403);
    if (api.status !== 201) return;
    const until = this.gateway.runtime.now() + SESSION_MS;
    // An operator whose address is someone else's account has none, but is still shut out while that is disabled.
    const isPersonLive = () =>
      isOwner
        ? this.isActive(account)
        : (this.isOperator(sub) || this.owns(sub, name)) && !this.accounts.get(name)?.disabled;
    this.hold({
      kind: isOwner ? 'session' : 'bare session',
      ...{ api, account, sub, isPersonLive, person: isOwner ? name : undefined },
      isLive: () => isPersonLive() && this.gateway.runtime.now() < until,
      works: async () => {
        const works = (await api('GET', '/me')).status === 200;
        const other = name === ANN ? BOB : ANN;
        if (works && this.accounts.has(other))
          expect(await this.reads(api, other), 'the other mailbox').toBe(Boolean(this.isOperator(sub)));
        return works;
      },
    });
  }

  holdSecret(kind, secret, account) {
    const works = async () => {
      const protocols = await this.gateway.protocolsFor(account.name, secret);
      expect([0, 3], protocols.join()).toContain(protocols.length);
      return protocols.length > 0;
    };
    this.hold({ kind, secret, account, person: account.name, works, isLive: () => this.isActive(account) });
  }

  async password({ pick }) {
    const { api, account } = this.choose(pick, 'session') ?? {};
    if (api)
      this.holdSecret('password', await this.gateway.password(api, account.name, `d${this.held.length}`), account);
  }

  async keyByHand({ name }) {
    if (!this.accounts.has(name)) return;
    const key = await this.gateway.key(`k${this.held.length}`, ['imap', 'pop3', 'smtp'], { mailboxes: [name] });
    this.holdSecret('key by hand', key, this.accounts.get(name));
  }

  async keyByPerson({ pick }) {
    const { api, sub, person, isPersonLive } = this.choose(pick, 'session', 'bare session') ?? {};
    if (!api) return;
    const { status, body } = await api('POST', '/keys', { name: `k${this.held.length}`, scopes: ['api:read'] });
    expect(status).toBe(this.isOperator(sub) ? 201 : 403);
    const works = async () => (await apiAs(this.gateway, `Bearer ${body.key}`)('GET', '/keys')).status === 200;
    if (status === 201)
      this.hold({ kind: 'key by person', person, sub, works, isLive: () => isPersonLive() && this.isOperator(sub) });
  }

  async token({ pick }) {
    const { account, sub } = this.choose(pick, 'session') ?? {};
    if (!account) return;
    const exp = Math.floor((this.gateway.runtime.now() + 100 * SESSION_MS) / 1000);
    const api = await this.gateway.provider.bearer(this.gateway, { sub, exp });
    const works = () => this.reads(api, account.name);
    this.hold({ kind: 'token', person: account.name, works, isLive: () => this.isActive(account) });
  }

  async link({ pick }) {
    const { api, account, isLive } = this.choose(pick, 'session') ?? {};
    if (!api) return;
    const { uid } = (await api('POST', box(account.name, '/drafts'), { from: account.name })).body;
    const { url } = (
      await api('POST', '/tickets', { path: `/api/v1${box(account.name, `/messages/${uid}/raw?folder=Drafts`)}` })
    ).body;
    const until = this.gateway.runtime.now() + 300_000;
    const works = () => this.gateway.fetch(url).then((response) => response.text().then(() => response.ok));
    // Near its end, real time decides.
    const isUnsure = () => Math.abs(this.gateway.runtime.now() - until) < 5000;
    this.hold({ kind: 'link', works, isUnsure, isLive: () => isLive() && this.gateway.runtime.now() < until });
  }

  async subscribe({ pick, name }) {
    const session = this.choose(pick, 'session', 'bare session');
    const account = this.accounts.get(name);
    if (!session || !account) return;
    const path = `/${this.held.length}`;
    const mayRead = () => this.isOperator(session.sub) || this.owns(session.sub, name);
    expect(await this.service.subscribe(session.api, name, path)).toBe(mayRead() ? 204 : 403);
    if (mayRead()) this.hold({ kind: 'subscription', path, account, isLive: () => session.isLive() && mayRead() });
  }

  async connect({ pick }) {
    const { secret, account, isLive } = this.choose(pick, 'password', 'key by hand') ?? {};
    if (!secret) return;
    const client = await this.gateway.imap(account.name, secret);
    const connection = {
      kind: 'connection',
      isLive() {
        // Once closed, it stays so.
        connection.isEnded ||= !isLive();
        return !connection.isEnded;
      },
      works: async () => !client.socket.destroyed && /^t OK/m.test(await client.imap('NOOP')),
    };
    this.hold(connection);
  }

  async deliver({ name }) {
    const account = this.accounts.get(name);
    if (!account) return expect(await this.gateway.rcpt('local', name)).toMatch(/^550 5\.1\.1/);
    await this.gateway.deliver(name);
    await this.gateway.pushesDone();
    const subscriptions = this.held.filter((each) => each.kind === 'subscription' && each.account.name === name);
    const isDue = (each) => each.account === account && Boolean(each.isLive());
    expect(
      this.service.requests
        .splice(0)
        .map(({ url }) => url)
        .sort(),
    ).toEqual(
      subscriptions
        .filter(isDue)
        .map(({ path }) => path)
        .sort(),
    );
    for (const each of subscriptions) this.tally.add(`subscription ${isDue(each)}`);
  }

  async signOut({ pick }) {
    const session = this.choose(pick, 'session', 'bare session');
    await session?.api('DELETE', '/sign-in');
    if (session) session.isEnded = true;
  }

  /** Does it to the gateway, and then to the model if the account is there. */
  async operate(name, request, change, isPossible = this.accounts.has(name)) {
    expect((await this.gateway.admin(...request)).status < 300, request.join(' ')).toBe(isPossible);
    if (isPossible) change(this.accounts.get(name));
  }

  endAll = ({ name }) =>
    this.accounts.has(name) && this.operate(name, ['DELETE', `/access/${name}`], () => this.end(name));
  enable = ({ name }) =>
    this.operate(name, ['PATCH', `/accounts/${name}`, { disabled: false }], (account) => (account.disabled = false));
  create = ({ name }) =>
    this.operate(name, ['PUT', box(name)], (account) => this.accounts.set(name, account ?? { name }), true);
  remove = ({ name }) =>
    this.operate(name, ['DELETE', box(name)], () => {
      this.end(name);
      this.accounts.delete(name);
    });
  wait = () => this.gateway.skip(0.6 * SESSION_MS);

  async disable({ name }) {
    await this.operate(
      name,
      ['PATCH', `/accounts/${name}`, { disabled: true }],
      (account) => (account.disabled = true),
    );
    // Only mail shows whether a subscription still works.
    this.gateway.skip(6000);
    await this.deliver({ name });
  }

  unbind({ name }) {
    const change = (account) => {
      this.end(name);
      account.boundTo = undefined;
      this.end(name);
    };
    return this.operate(name, ['POST', `/accounts/${name}/unbind`], change);
  }

  async toggleGroup() {
    const { config } = this.gateway;
    this.opsAreOperators = !this.opsAreOperators;
    const groups = this.opsAreOperators ? 'ops' : 'others';
    await this.gateway.restart({
      ...config,
      api: { ...config.api, oidc: { ...config.api.oidc, read: groups, write: groups } },
    });
    for (const each of this.held) each.isEnded ||= each.kind === 'connection';
  }

  async check() {
    // Less than the ten seconds that are promised.
    this.gateway.skip(6000);
    const tried = this.held.filter(({ works, isUnsure }) => works && !isUnsure?.());
    const found = await Promise.all(tried.map(async ({ kind, works }) => `${kind} ${await works()}`));
    expect(found).toEqual(tried.map(({ kind, isLive }) => `${kind} ${Boolean(isLive())}`));
    for (const each of found) this.tally.add(each);
  }
}

describe.each(BACKENDS)('%s', (kind) => {
  const runs = Number(process.env.MODEL_RUNS ?? (kind === 'aws' ? 1 : 8));
  const plays = fc.sample(fc.array(step, { minLength: STEPS, maxLength: STEPS }), {
    seed: Number(process.env.MODEL_SEED ?? 1),
    numRuns: runs,
    unbiased: true,
  });

  test('each credential works just while the model says that it should', { timeout: runs * 180_000 }, async () => {
    const tally = new Set();
    for (const steps of plays) {
      const world = new World(await office(kind, { limits: { loginFailures: 1_000_000 } }), await pushService());
      world.tally = tally;
      for (const [index, each] of steps.entries()) {
        try {
          await world[each.verb](each);
          await world.check();
        } catch (error) {
          error.message += `\nafter ${steps
            .slice(0, index + 1)
            .map((done) => Object.values(done).join(' '))
            .join('\n')}`;
          throw error;
        }
      }
      await world.gateway.stop();
    }
    // The default plays must see each kind both alive and ended, or they prove little.
    const kinds =
      kind === 'aws'
        ? ['session']
        : ['session', 'password', 'key by hand', 'key by person', 'token', 'link', 'subscription', 'connection'];
    expect([...tally]).toEqual(expect.arrayContaining(kinds.flatMap((each) => [`${each} true`, `${each} false`])));
  });
});
