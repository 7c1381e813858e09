// A copy is the message for one mailbox at one server, on behalf of addresses that the client named. This file alone
// says when two are the same, and so whether a copy has gone.

import { isDeepStrictEqual } from 'node:util';
import { endpointOf, membersOf } from '../config/destinations.js';
import { requiresMailbox } from '../config/local-domains.js';
import { type Config, named } from '../config/schema.js';
import {
  type Delivery,
  isWaiting,
  openRecipients,
  originalsOf,
  type Planned,
  type Recipient,
} from '../ledger/delivery.js';
import { canonicalAddress, recipientKey } from '../mail/address.js';
import { canonicalTreatment } from './joined-steps.js';

interface Copy<Of extends Planned = Planned> {
  delivery: Of;
  recipient: Recipient;
  mailbox: string;
  originals: string[];
  /** For a finished copy whose server now has other names: those. */
  movedTo?: string[];
}

/** Another server may mind the case of a local part (RFC 5321 §2.4). Our own mailboxes do not. */
const mailboxKey = (config: Config, address: string): string =>
  requiresMailbox(config, address) ? canonicalAddress(address) : recipientKey(address);

const copiesOf = <Of extends Planned>(config: Config, deliveries: Of[]): Copy<Of>[] =>
  deliveries.flatMap((delivery) =>
    delivery.recipients.map((recipient) => ({
      delivery,
      recipient,
      mailbox: mailboxKey(config, recipient.address),
      originals: originalsOf(delivery, recipient),
    })),
  );

function byMailbox<Each extends Copy>(copies: Each[]): Map<string, Each[]> {
  const groups = new Map<string, Each[]>();
  for (const copy of copies) if (!groups.get(copy.mailbox)?.push(copy)) groups.set(copy.mailbox, [copy]);
  return groups;
}

/** As the ledger would hold them, with no undefined values. */
const isSame = (a: unknown = {}, b: unknown = {}): boolean =>
  isDeepStrictEqual(JSON.parse(JSON.stringify(a)), JSON.parse(JSON.stringify(b)));

const areTreatedAlike = (a: Copy, b: Copy): boolean =>
  isSame(canonicalTreatment(a.delivery.treatment), canonicalTreatment(b.delivery.treatment));

const overlap = <T>(some: T[], others: T[]): boolean => some.some((each) => others.includes(each));

/** A copy that a rewrite added is there for every address that the client named. */
const areRelated = (a: Copy, b: Copy): boolean =>
  a.recipient.added || b.recipient.added || overlap(a.originals, b.originals);

/** Follows each finished copy to the destinations among `today` that stand for its server, whatever their names. */
function located(config: Config, copies: Copy<Delivery>[], today: Planned[]): Copy<Delivery>[] {
  const names = [...new Set(today.flatMap(({ destination }) => (destination ? membersOf(config, destination) : [])))];
  return copies.map((copy) => {
    const { member, endpoint } = copy.recipient.outcome ?? {};
    const same = names.filter((name) => endpoint && endpointOf(config, name) === endpoint);
    const own = member ?? copy.delivery.destination ?? '';
    return same.length === 0 || same.includes(own) ? copy : { ...copy, movedTo: same };
  });
}

/** Whether `wanted` could reach the server that `known` went to or waits for, in a pool or under a new name. */
function sharesServer(config: Config, { delivery, recipient: { outcome }, movedTo }: Copy, wanted: Copy): boolean {
  if (delivery.destination === undefined) return false;
  if (!movedTo && delivery.destination === wanted.delivery.destination) return true;
  const names = movedTo ?? (outcome?.member ? [outcome.member] : membersOf(config, delivery.destination));
  const members = membersOf(config, wanted.delivery.destination ?? '');
  // What one member of a pool refused, another may take.
  return outcome?.status === 'bounced' ? members.every((name) => names.includes(name)) : overlap(names, members);
}

/** Two routes may ask different things of one HTTP destination. To any other, a route's `http` means nothing. */
function sharesRequest(config: Config, known: Copy, wanted: Copy): boolean {
  const members = membersOf(config, wanted.delivery.destination ?? '');
  const isHttp = members.some((name) => named(config.destinations, name)?.type === 'http');
  return !isHttp || isSame(known.delivery.treatment?.http, wanted.delivery.treatment?.http);
}

const isSameWay = (config: Config, known: Copy, wanted: Copy): boolean =>
  sharesServer(config, known, wanted) && sharesRequest(config, known, wanted);

/** Keeps the deliveries' order. A copy that now serves more addresses than its delivery's others gets a delivery of its own. */
function regrouped(planned: Planned[], copies: Copy[]): Planned[] {
  const kept = new Map(planned.map((delivery): [Planned, Copy[]] => [delivery, []]));
  for (const copy of copies) kept.get(copy.delivery)?.push(copy);
  return [...kept].flatMap(([delivery, own]) => {
    const wider = own.filter(({ recipient, originals }) => originals.length > originalsOf(delivery, recipient).length);
    const recipients = own.filter((copy) => !wider.includes(copy)).map(({ recipient }) => recipient);
    return [
      ...(recipients.length > 0 ? [{ ...delivery, recipients }] : []),
      ...wider.map(({ recipient, originals }) => ({ ...delivery, originals, recipients: [recipient] })),
    ];
  });
}

/** Where routes lead to the same copy, the first one sends it, for all the addresses that led there. */
export function withoutRepeats(config: Config, planned: Planned[]): Planned[] {
  if (planned.length === 1 && !planned[0]?.originals && !planned[0]?.recipients.some(({ added }) => added))
    return planned;
  const serves = (first: Copy, later: Copy): boolean => {
    if (!first.delivery.destination || first.delivery.destination !== later.delivery.destination) return false;
    if (!sharesRequest(config, first, later)) return false;
    if (!later.recipient.added && later.originals.every((address) => first.originals.includes(address))) return true;
    // One address's hold, scan or rewrite must not fall on another's mail.
    const isTreatedAlike = later.recipient.added || areTreatedAlike(first, later);
    return first.delivery.action === later.delivery.action && isTreatedAlike;
  };
  const copies = copiesOf(config, planned);
  const repeats = new Set<Copy>();
  for (const group of byMailbox(copies).values()) {
    // Two spellings in one delivery are filed once, and each keeps its own outcome.
    const spellings = new Set(group.map(({ recipient }) => recipientKey(recipient.address)));
    if (spellings.size === group.length && group.every(({ delivery }) => delivery === group[0]?.delivery)) continue;
    // A hidden copy gives way to one that the client asked for.
    group.sort((a, b) => Number(a.recipient.added ?? 0) - Number(b.recipient.added ?? 0));
    for (const [position, copy] of group.entries()) {
      const first = group.slice(0, position).find((other) => !repeats.has(other) && serves(other, copy));
      if (!first) continue;
      first.originals = [...new Set([...first.originals, ...copy.originals])];
      repeats.add(copy);
    }
  }
  return regrouped(
    planned,
    copies.filter((copy) => !repeats.has(copy)),
  );
}

/** The deliveries that began as the same route's mail for the same destination as `delivery`, however often rerouted since. */
function relativesOf(delivery: Delivery, all: Delivery[]): Set<Delivery> {
  const lineOf = ({ name }: Delivery): string[] =>
    all
      .filter((other) => other.destination && `${name}.`.startsWith(`${other.name}.`))
      .map(({ route, destination }) => JSON.stringify([route, destination]));
  const line = lineOf(delivery);
  return new Set(all.filter((other) => overlap(lineOf(other), line)));
}

/** Of the copies wanted for one mailbox, those that none of the `known` makes needless. `open` are being replaced. */
function owedTo(
  config: Config,
  wanted: Copy[],
  open: Copy[],
  known: Copy<Delivery>[],
  relatives: Set<Delivery>,
): Copy[] {
  const isExact = (a: Copy, b: Copy): boolean => isSameWay(config, a, b);
  const isMet = (copy: Copy, other: Copy<Delivery>): boolean => {
    const { destination, route, action } = copy.delivery;
    const { outcome, cancelled } = other.recipient;
    if (!destination) {
      const isSameVerdict = action === 'hold' ? !outcome || cancelled : action && action === other.delivery.action;
      return Boolean(isSameVerdict) && !other.delivery.destination && other.delivery.route === route;
    }
    if (open.length === 0 && other.delivery.destination && copy.recipient.added) return true;
    if (areRelated(other, copy)) return isExact(other, copy) || (open.length === 0 && relatives.has(other.delivery));
    // Another address's copy will do if it is the same, has arrived or is on its way, and this one was not planned too.
    const arrives = outcome ? outcome.status === 'delivered' : isWaiting(other.delivery) && !other.delivery.action;
    const isTwin = isExact(other, copy) && areTreatedAlike(other, copy);
    return arrives && isTwin && !open.some((each) => isExact(each, copy));
  };
  const unmet = wanted.filter((copy) => !known.some((other) => isMet(copy, other)));

  // What is left may be a route's request to an HTTP destination, reworded. Each old one accounts for one new one.
  const unclaimed = unmet.filter((copy) => !open.some((each) => isExact(each, copy)));
  const claim = (old: Copy): Copy[] => {
    const heirs = unclaimed.filter((copy) => areRelated(old, copy) && sharesServer(config, old, copy));
    const heir = heirs.find(({ delivery }) => delivery.route === old.delivery.route) ?? heirs[0];
    return heir && !wanted.some((copy) => isExact(old, copy)) ? unclaimed.splice(unclaimed.indexOf(heir), 1) : [];
  };
  open.forEach(claim);
  const gone = known.flatMap(claim);
  return unmet.filter((copy) => !gone.includes(copy));
}

/**
 * What is left of a new plan for `delivery`'s open recipients, less the copies that are finished or on their way. `all` is
 * every delivery of the message, that one included. A copy that may repeat an attempt with an unknown outcome is marked.
 */
export function stillOwed(config: Config, planned: Planned[], delivery: Delivery, all: Delivery[]): Planned[] {
  const existing = located(config, copiesOf(config, all), planned);
  const isOpen = (copy: Copy<Delivery>): boolean => copy.delivery === delivery && !copy.recipient.outcome;
  const [open, known] = [byMailbox(existing.filter(isOpen)), byMailbox(existing.filter((copy) => !isOpen(copy)))];
  const relatives = relativesOf(delivery, all);
  const doubted = new Set(
    existing.flatMap(({ recipient, mailbox, originals }) =>
      recipient.uncertain ? [mailbox, ...originals.map(recipientKey)] : [],
    ),
  );
  const marked = (copy: Copy): Copy =>
    [copy.mailbox, ...copy.originals.map(recipientKey)].some((mailbox) => doubted.has(mailbox))
      ? { ...copy, recipient: { ...copy.recipient, uncertain: true } }
      : copy;
  const owed = [...byMailbox(copiesOf(config, planned))].flatMap(([mailbox, wanted]) =>
    owedTo(config, wanted, open.get(mailbox) ?? [], known.get(mailbox) ?? [], relatives),
  );
  return regrouped(planned, owed.map(marked));
}

export const ALREADY_GONE = 'its routes lead only where it has already gone';

/** The open recipients of `delivery` whose copy another delivery has delivered, as happens when a pool's members change. */
export function alreadyDelivered(config: Config, delivery: Delivery, all: Delivery[]): string[] {
  const delivered = byMailbox(
    located(config, copiesOf(config, all), all).filter(({ recipient }) => recipient.outcome?.status === 'delivered'),
  );
  return copiesOf(config, [{ ...delivery, recipients: openRecipients(delivery) }])
    .filter((copy) =>
      delivered.get(copy.mailbox)?.some((other) => areRelated(other, copy) && isSameWay(config, other, copy)),
    )
    .map(({ recipient }) => recipient.address);
}
