// The domains in which an address exists only if it has a mailbox.

import { canonicalDomain, canonicalDomainOf } from '../mail/address.js';
import { addressPatterns } from '../mail/wildcard.js';
import { memoize } from '../util/memoize.js';
import { membersOf } from './destinations.js';
import { type Config, named } from './schema.js';

const closedDomainsOf = memoize(({ listeners }: Config) => {
  const all = Object.values(listeners);
  const closed = all.filter(({ existingMailboxes }) => existingMailboxes);
  return {
    domains: new Set(closed.flatMap(({ domains = [] }) => domains.map(canonicalDomain))),
    lists: all.map(({ domains = [], recipients = [] }) => ({
      domains: new Set(domains.map(canonicalDomain)),
      isListed: addressPatterns(recipients),
    })),
  };
});

/** Whether `existingMailboxes` holds at this address's domain. One listener's setting holds for every way in. */
export function requiresMailbox(config: Config, address: string): boolean {
  const { domains } = closedDomainsOf(config);
  return domains.size > 0 && domains.has(canonicalDomainOf(address));
}

/** Whether a listener's `recipients` say that this canonical address exists, with or without a mailbox. */
export const isListedRecipient = (config: Config, address: string): boolean =>
  closedDomainsOf(config).lists.some(
    ({ domains, isListed }) => isListed(address) && domains.has(canonicalDomainOf(address)),
  );

/** Whether a destination files mail in the mailbox that its recipient's address names. */
export function filesByRecipient(config: Config, destination: string): boolean {
  return membersOf(config, destination).some((name) => {
    const settings = named(config.destinations, name);
    return settings?.type === 'mailbox' && !settings.box;
  });
}
