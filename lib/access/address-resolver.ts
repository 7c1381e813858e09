// Finds whom mail for an address is for: by its alias, its mailbox, the address without its tag, or a catch-all.

import { isListedRecipient, requiresMailbox } from '../config/local-domains.js';
import { canonicalAddress, splitAddress } from '../mail/address.js';
import { withoutTag } from '../mail/address-template.js';
import type { Account } from '../mailbox/accounts.js';
import type { Runtime } from '../runtime/runtime.js';
import { type Alias, findAlias, hasAliases } from './aliases.js';

export interface Target {
  address: string;
  /** The id of its account, if it has one. */
  account?: string | undefined;
  /** It would need a mailbox, and has none. */
  isUnknown: boolean;
}

/** Serves one message or one command, and reads each alias and account once. */
export class AddressResolver {
  /** The aliases that have led back to themselves. Their mail goes on to their other targets. */
  readonly loops = new Set<string>();
  readonly #runtime: Runtime;
  readonly #aliases = new Map<string, Promise<string[] | undefined>>();
  readonly #accounts = new Map<string, Promise<Account | undefined>>();
  #hasAliases: Promise<boolean> | undefined;

  /** `proposed` is an alias that is yet to be stored. */
  constructor(runtime: Runtime, proposed?: Alias) {
    this.#runtime = runtime;
    if (proposed) this.#aliases.set(proposed.address, Promise.resolve(proposed.targets));
  }

  /** The canonical name that takes mail for an address: its own, its base or a catch-all. Nothing if none can matter. */
  async nameFor(written: string): Promise<string | undefined> {
    const address = canonicalAddress(written);
    const { domain } = splitAddress(address);
    if (!domain) return undefined;
    if (!requiresMailbox(this.#runtime.config, address)) {
      this.#hasAliases ??= hasAliases(this.#runtime);
      if (!(await this.#hasAliases)) return undefined;
    }
    const base = await this.#baseOf(address);
    return !(await this.#exists(base)) && (await this.#alias(`*@${domain}`)) ? `*@${domain}` : base;
  }

  async isAlias(name: string): Promise<boolean> {
    return (await this.#alias(name)) !== undefined;
  }

  /** The final targets of a name. One that is no alias gives itself. */
  targetsOf(name: string): AsyncGenerator<Target> {
    return this.#expand(name, new Set(), []);
  }

  /** `ann@` for `ann+shop@`, where the one exists and the other does not (RFC 5233 §1). */
  async #baseOf(address: string): Promise<string> {
    const base = withoutTag(address);
    if (base === address || !requiresMailbox(this.#runtime.config, address)) return address;
    return !(await this.#exists(address)) && (await this.#hasMailboxOrAlias(base)) ? base : address;
  }

  /** `path` has the aliases that led here. */
  async *#expand(written: string, seen: Set<string>, path: string[]): AsyncGenerator<Target> {
    const canonical = canonicalAddress(written);
    const address = await this.#baseOf(canonical);
    const account = await this.#account(address);
    // An alias that names itself keeps a copy in the mailbox of that name.
    const keepsCopy = account !== undefined && path.at(-1) === address;
    if (path.includes(address) && !keepsCopy) this.loops.add(address);
    if (seen.has(address) && !keepsCopy) return;
    seen.add(address);
    const targets = keepsCopy ? undefined : await this.#alias(address);
    for (const target of targets ?? []) yield* this.#expand(target, seen, [...path, address]);
    if (targets) return;
    const { config } = this.#runtime;
    const isUnknown = !account && requiresMailbox(config, address) && !isListedRecipient(config, address);
    yield { address: address === canonical && !account ? written : address, account: account?.id, isUnknown };
  }

  async #exists(address: string): Promise<boolean> {
    return isListedRecipient(this.#runtime.config, address) || this.#hasMailboxOrAlias(address);
  }

  async #hasMailboxOrAlias(address: string): Promise<boolean> {
    return (await this.#account(address)) !== undefined || this.isAlias(address);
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
