// A target's mailbox gets one copy, so that copy has the steps of the target's route and of each alias's. Where several
// set the same thing, the nearest to the target wins.

import { isDeepStrictEqual } from 'node:util';
import type { Edits } from '../config/routes.js';
import type { Treatment } from '../ledger/delivery.js';
import { memoize } from '../util/memoize.js';
import type { Route } from './rules.js';

type Steps = Pick<Treatment, 'labels' | 'content'>;

function joinSteps(own: Steps, alias: Steps): Steps {
  const labels = (own.labels ?? alias.labels) && [...new Set([...(own.labels ?? []), ...(alias.labels ?? [])])];
  const rules = [...(own.content?.attachments ?? []), ...(alias.content?.attachments ?? [])];
  const attachments = rules.filter((rule, index) => rules.findIndex((each) => isDeepStrictEqual(each, rule)) === index);
  const content = (own.content ?? alias.content) && {
    ...alias.content,
    ...own.content,
    ...(attachments.length > 0 && { attachments }),
  };
  return { labels, content };
}

function joinEdits(own: Edits = {}, alias: Edits = {}): Edits {
  const written = [...Object.entries(alias.headers ?? {}), ...Object.entries(own.headers ?? {})];
  const headers = new Map(written.map((entry) => [entry[0].toLowerCase(), entry]));
  return {
    from: own.from ?? alias.from,
    subjectPrefix: own.subjectPrefix ?? alias.subjectPrefix,
    headers: (own.headers ?? alias.headers) && Object.fromEntries(headers.values()),
  };
}

function join(own: Route, alias: Route): Route {
  if (!alias.labels && !alias.content && !alias.rewrite) return own;
  const rewrite = alias.rewrite ? { ...own.rewrite, ...joinEdits(own.rewrite, alias.rewrite) } : own.rewrite;
  return { ...own, ...joinSteps(own, alias), rewrite };
}

const joinedTo = memoize((own: Route) => memoize((alias: Route) => join(own, alias)));

/** The same two routes give the same object, so that their recipients can share a delivery. */
export const joinRoutes = (own: Route, alias: Route): Route => joinedTo(own)(alias);

/** One route for all that file mail on the way to a target, from the address that the client named inwards. */
export function joinAlong(filings: (Route | undefined)[]): Route | undefined {
  const [nearest, ...outer] = new Set(filings.filter((route) => route !== undefined).toReversed());
  return nearest && outer.reduce((joined, route) => joinRoutes(joined, route), nearest);
}

/** The same for copies that have been planned. */
export function joinTreatments(own: Treatment = {}, alias: Treatment): Treatment {
  return { ...own, ...joinSteps(own, alias), edits: (own.edits ?? alias.edits) && joinEdits(own.edits, alias.edits) };
}

/** The same for treatments that do the same: the order of labels, a step that is off and the case of a name do not count. */
export function canonicalTreatment({ labels = [], edits = {}, content = {}, ...rest }: Treatment = {}): Treatment {
  const headers = Object.entries(edits.headers ?? {}).map(([name, value]) => [name.toLowerCase(), value]);
  const steps = Object.fromEntries(Object.entries(content).filter(([, value]) => value !== false));
  return {
    ...rest,
    content: steps,
    labels: [...new Set(labels)].sort(),
    edits: { ...edits, headers: Object.fromEntries(headers) },
  };
}
