// Who may call what. Every operation has a row here, and one without a row does not compile.

import type { Scope } from '../access/keys.js';
import { isOperator, type Rights, reachesMailbox } from '../access/rights.js';
import type { Account } from '../mailbox/accounts.js';

const NEEDS = {
  'GET /sign-in': 'nothing',
  'POST /sign-in': 'nothing',
  'DELETE /sign-in': 'any caller',
  'GET /me': 'any caller',

  'GET /status': 'read everything',
  'GET /stats': 'read everything',
  'GET /destinations': 'read everything',
  'POST /routes/test': 'read everything',
  'GET /suppressions': 'read everything',
  'GET /keys': 'read everything',
  'GET /accounts': 'read everything',
  'GET /access': 'read everything',

  'POST /destinations/{name}/pause': 'administer',
  'POST /destinations/{name}/resume': 'administer',
  'POST /suppressions': 'administer',
  'DELETE /suppressions/{name}': 'administer',
  'POST /keys': 'administer',
  'DELETE /keys/{name}': 'administer',
  'PUT /mailboxes/{name}': 'administer',
  'DELETE /mailboxes/{name}': 'administer',
  'PATCH /accounts/{name}': 'administer',
  'POST /accounts/{name}/unbind': 'administer',
  'DELETE /accounts/{name}': 'administer',
  'DELETE /access/{name}': 'administer',
  'DELETE /access/{name}/{id}': 'administer',

  'POST /messages': 'send',

  'GET /messages': 'read the queue',
  'GET /messages/{id}': 'read the queue',
  'GET /messages/{id}/raw': 'read the queue',
  'GET /messages/{id}/content': 'read the queue',
  'GET /dead-letters': 'read the queue',

  'POST /messages/{id}/retry': 'act on the queue',
  'POST /messages/{id}/release': 'act on the queue',
  'POST /messages/{id}/cancel': 'act on the queue',
  'POST /messages/{id}/resend': 'act on the queue',
  'POST /messages/retry': 'act on the queue',
  'POST /messages/release': 'act on the queue',
  'POST /messages/cancel': 'act on the queue',
  'POST /messages/resend': 'act on the queue',
  'POST /dead-letters/redrive': 'act on the queue',

  'GET /mailboxes': 'read something',
  'GET /inboxes': 'read something',
  'GET /events': 'read something',
  'POST /tickets': 'read something',

  'GET /mailboxes/{name}/folders': 'read the mailbox',
  'GET /mailboxes/{name}/messages': 'read the mailbox',
  'GET /mailboxes/{name}/messages/{uid}': 'read the mailbox',
  'GET /mailboxes/{name}/messages/{uid}/raw': 'read the mailbox',
  'GET /mailboxes/{name}/messages/{uid}/html': 'read the mailbox',
  'GET /mailboxes/{name}/messages/{uid}/thread': 'read the mailbox',
  'GET /mailboxes/{name}/messages/{uid}/attachments/{index}': 'read the mailbox',
  'GET /mailboxes/{name}/filters': 'read the mailbox',
  'GET /mailboxes/{name}/preferences': 'read the mailbox',
  'GET /mailboxes/{name}/push': 'read the mailbox',
  // These two touch only the caller's own subscriptions.
  'POST /mailboxes/{name}/push': 'read the mailbox',
  'DELETE /mailboxes/{name}/push': 'read the mailbox',

  'POST /mailboxes/{name}/folders': 'change the mailbox',
  'DELETE /mailboxes/{name}/folders': 'change the mailbox',
  'PATCH /mailboxes/{name}/messages/{uid}': 'change the mailbox',
  'DELETE /mailboxes/{name}/messages/{uid}': 'change the mailbox',
  'POST /mailboxes/{name}/changes': 'change the mailbox',
  'POST /mailboxes/{name}/drafts': 'change the mailbox',
  'PUT /mailboxes/{name}/filters': 'change the mailbox',
  'PUT /mailboxes/{name}/preferences': 'change the mailbox',

  'POST /mailboxes/{name}/send': 'send from the mailbox',

  'GET /mailboxes/{name}/passwords': 'own the mailbox',
  'POST /mailboxes/{name}/passwords': 'own the mailbox',
  'DELETE /mailboxes/{name}/passwords/{id}': 'own the mailbox',
} as const satisfies Record<string, Need>;

export type Route = keyof typeof NEEDS;

type Need = keyof typeof RULES;
type Mailbox = Pick<Account, 'name' | 'disabled'>;

interface Rule {
  /** Any one of these will do. With none, no key is needed. */
  scopes: Scope[];
  /** The path names a mailbox. Its owner has both scopes there. */
  inMailbox?: true;
  /** Says why not, if the caller's limits rule it out. */
  objection?: (caller: Rights, mailbox: Mailbox) => string | undefined;
}

const onlyOperators: Rule['objection'] = (caller) =>
  isOperator(caller) ? undefined : `This key is limited to some ${caller.mailboxes ? 'mailboxes' : 'senders'}`;
/** The operations themselves keep a key with `senders` to those senders' mail. */
const notOnlyMailboxes: Rule['objection'] = (caller) => caller.mailboxes && 'This key is limited to some mailboxes';
const outOfReach: Rule['objection'] = (caller, mailbox) =>
  reachesMailbox(caller, mailbox) ? undefined : 'This key does not reach that mailbox';
const lacksSender = ({ senders }: Rights): string | undefined =>
  senders?.length === 0 ? 'This key is limited to some mailboxes, and has no address to send from' : undefined;

const RULES = {
  nothing: { scopes: [] },
  'any caller': { scopes: ['api:read', 'api:write', 'api:send'] },
  'read everything': { scopes: ['api:read'], objection: onlyOperators },
  administer: { scopes: ['api:write'], objection: onlyOperators },
  send: {
    scopes: ['api:write', 'api:send'],
    objection: (caller, mailbox) =>
      caller.scopes.includes('api:send') ? lacksSender(caller) : notOnlyMailboxes(caller, mailbox),
  },
  'read the queue': { scopes: ['api:read'], objection: notOnlyMailboxes },
  'act on the queue': { scopes: ['api:write'], objection: notOnlyMailboxes },
  'read something': { scopes: ['api:read'] },
  'read the mailbox': { scopes: ['api:read'], inMailbox: true, objection: outOfReach },
  'change the mailbox': { scopes: ['api:write'], inMailbox: true, objection: outOfReach },
  'send from the mailbox': {
    scopes: ['api:write'],
    inMailbox: true,
    objection: (caller, mailbox) => outOfReach(caller, mailbox) ?? lacksSender(caller),
  },
  'own the mailbox': {
    scopes: ['api:read', 'api:write'],
    inMailbox: true,
    objection: ({ own }, { name }) =>
      own === name ? undefined : "Only the mailbox's owner, signed in by OIDC, can manage its passwords",
  },
} satisfies Record<string, Rule>;

export const ruleFor = (route: Route): Rule => RULES[NEEDS[route]];

/** Whether a call is worth a line in the log. */
export const isChange = (route: Route): boolean =>
  !route.startsWith('GET') && route !== 'POST /tickets' && route !== 'POST /routes/test';

/** An operator who lacks a scope still has it over their own mailbox. */
export function asOwnerIfNeeded(caller: Rights, route: Route, name: string): Rights {
  const { own, scopes } = caller;
  const rule = ruleFor(route);
  const isOwn = own !== undefined && (rule.inMailbox ? own === name : NEEDS[route] === 'read something');
  if (!isOwn || rule.scopes.some((scope) => scopes.includes(scope))) return caller;
  return { ...caller, scopes: ['api:read', 'api:write'], mailboxes: [own], senders: [own] };
}

/** Says why the caller may not use this route, if they may not. */
export function objectionTo(caller: Rights, route: Route, mailbox: Mailbox): string | undefined {
  const { scopes, objection } = ruleFor(route);
  if (!scopes.some((scope) => caller.scopes.includes(scope))) return `This needs the scope ${scopes.join(' or ')}`;
  return objection?.(caller, mailbox);
}
