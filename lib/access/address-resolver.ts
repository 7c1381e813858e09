// Finds whom mail for an address is for: by its alias, its mailbox, the address without its tag, or a catch-all.

import { isListedRecipient, requiresMailbox } from '../config/local-domains.js';
import { canonicalAddress, isValidLocalPart, quote, splitAddress } from '../mail/address.js';
import { withoutTag } from '../mail/address-template.js';
import type { Account } from '../mailbox/accounts.js';
import type { Runtime } from '../runtime/runtime.js';
import { mapLimited } from '../util/async.js';
import { type Alias, aliasCreatedAt, findAlias, hasAliases } from './aliases.js';

/** What is stored about one address. */
export interface Lookup {
  account?: Account | undefined;
  /** Where its mail goes instead. The same alias always gives the same list. */
  next?: string[] | undefined;
  /** For an address with a tag: the one without, which is then all of `next`. */
  base?: string | undefined;
  /** It would need a mailbox, and has none. */
  isUnknown?: boolean;
}

/** An address that mail passes through, or ends at if there is no `next`. */
export interface Step extends Lookup {
  address: string;
  /** The addresses that led here. */
  path: string[];
}

interface Options {
  /** An alias that is yet to be stored. */
  proposed?: Alias;
  /** When the mail was accepted. If its mailbox has been deleted since, no later alias or catch-all gets it instead. */
  acceptedAt?: number;
}

/** A mailbox's name is its address without any quotes. */
function asAddress(name: string): string {
  const { local, domain } = splitAddress(name);
  return isValidLocalPart(local) ? name : `${quote(local)}@${domain}`;
}

/** Serves one message or one command, and reads each alias and account once. */
export class AddressResolver {
  /** The aliases that have led back to themselves. Each is then taken for an ordinary address. */
  readonly loops = new Set<string>();
  readonly #runtime: Runtime;
  readonly #acceptedAt: number | undefined;
  readonly #aliases = new Map<string, Promise<string[] | undefined>>();
  readonly #accounts = new Map<string, Promise<Account | undefined>>();
  readonly #deleted = new Map<string, Promise<boolean>>();
  #hasAliases: Promise<boolean> | undefined;

  constructor(runtime: Runtime, { proposed, acceptedAt }: Options = {}) {
    this.#runtime = runtime;
    this.#acceptedAt = acceptedAt;
    if (!proposed) return;
    this.#aliases.set(proposed.address, Promise.resolve(proposed.targets));
    this.#hasAliases = Promise.resolve(true);
  }

  /** For an address that a client or a rewrite names. Only such an address can fall to a catch-all. */
  async lookUp(written: string): Promise<Lookup> {
    const address = canonicalAddress(written);
    const { domain } = splitAddress(address);
    if (!domain || !(await this.#mayBeStored(address))) return {};
    const found = await this.lookUpTarget(address);
    if (found.account || found.next || isListedRecipient(this.#runtime.config, address)) return found;
    const next = await this.#alias(`*@${domain}`);
    return next && !(await this.#wasDeleted(address)) ? { next } : found;
  }

  /** Gives the address itself, and then each that it leads to, depth first. It goes no further where `stopsAt` says so. */
  async *follow(address: string, stopsAt: (address: string) => boolean = () => false): AsyncGenerator<Step> {
    const first = { ...(await this.lookUp(address)), address, path: [] };
    yield* this.#follow(first, stopsAt, new Set());
  }

  /** Every address that these lead to. It reads side by side, so `follow` has nothing left to wait for. */
  async targetsOf(addresses: string[]): Promise<string[]> {
    const seen = new Set<string>();
    let level = await mapLimited(addresses, 25, (address) => this.lookUp(address));
    while (level.length > 0) {
      const lists = new Set(level.flatMap(({ next }) => (next ? [next] : [])));
      const fresh = [...new Set([...lists].flat())].filter((address) => !seen.has(address));
      for (const address of fresh) seen.add(address);
      level = await mapLimited(fresh, 25, (address) => this.lookUpTarget(canonicalAddress(address)));
    }
    return [...seen];
  }

  async *#follow(step: Step, stopsAt: (address: string) => boolean, seen: Set<string>): AsyncGenerator<Step> {
    yield step;
    if (!step.next || stopsAt(step.address)) return;
    const path = [...step.path, step.address];
    for (const address of step.next) {
      const name = canonicalAddress(address);
      const found = await this.lookUpTarget(name);
      const { account } = step;
      // An alias that names itself, with or without a tag, keeps a copy in the mailbox of that name.
      if (account && account.name === canonicalAddress(found.base ?? address)) {
        yield { address: asAddress(account.name), account, path };
      } else if (found.next && path.some((each) => canonicalAddress(each) === name)) {
        this.loops.add(name);
        yield { address, account: found.account, isUnknown: !found.account, path };
      } else if (!seen.has(name)) {
        seen.add(name);
        yield* this.#follow({ ...found, address, path }, stopsAt, seen);
      }
    }
  }

  /** For the canonical target of an alias. */
  async lookUpTarget(address: string): Promise<Lookup> {
    const { config } = this.#runtime;
    const [account, next] = await Promise.all([this.#account(address), this.#alias(address)]);
    if (!next && (account || !requiresMailbox(config, address))) return { account };
    // RFC 5233 §1
    const name = withoutTag(address);
    const isGone =
      (await this.#wasDeleted(address)) || (next && requiresMailbox(config, address) && (await this.#wasDeleted(name)));
    if (isGone && !(next && (await this.#wasAlias(address)))) return { account };
    if (next || isListedRecipient(config, address)) return { account, next };
    const exists = isListedRecipient(config, name) || (await this.#account(name)) || (await this.#alias(name));
    if (name === address || !(exists || (await this.#wasDeleted(name)))) return { isUnknown: true };
    const base = asAddress(name);
    return { base, next: [base] };
  }

  async #wasDeleted(name: string): Promise<boolean> {
    if (this.#acceptedAt === undefined) return false;
    const deleted = this.#deleted.get(name) ?? this.#runtime.mailboxes.accounts.wasDeletedSince(name, this.#acceptedAt);
    this.#deleted.set(name, deleted);
    return deleted;
  }

  /** A mailbox that forwards is an alias too, and its deletion ends only its own copy. */
  async #wasAlias(name: string): Promise<boolean> {
    const createdAt = await aliasCreatedAt(this.#runtime, name);
    return createdAt !== undefined && createdAt <= (this.#acceptedAt ?? 0);
  }

  /** A relay has neither mailboxes that must exist nor aliases, and reads nothing for each recipient. */
  async #mayBeStored(address: string): Promise<boolean> {
    if (requiresMailbox(this.#runtime.config, address)) return true;
    this.#hasAliases ??= hasAliases(this.#runtime);
    return this.#hasAliases;
  }

  #alias(address: string): Promise<string[] | undefined> {
    const targets = this.#aliases.get(address) ?? findAlias(this.#runtime, address);
    this.#aliases.set(address, targets);
    return targets;
  }

  #account(address: string): Promise<Account | undefined> {
    const account = this.#accounts.get(address) ?? this.#runtime.mailboxes.accounts.find(address);
    this.#accounts.set(address, account);
    return account;
  }
}
