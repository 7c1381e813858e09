import * as z from 'zod';
import type { Person } from '../../access/credentials.js';
import { identifyPerson } from '../../access/identify.js';
import { recordPerson } from '../../access/people.js';
import { rightsOf } from '../../access/rights.js';
import { endSession, startSession } from '../../access/sessions.js';
import type { Runtime } from '../../runtime/runtime.js';
import { openOperation, operation } from '../operation.js';
import { Problem } from '../problem.js';

const word = z.string().min(1).max(4000);

async function explainRefusal({ mailboxes }: Runtime, person: Person, isTaken: boolean): Promise<string> {
  const name = person.account?.name ?? person.address;
  if (name === undefined)
    return "The provider gave no valid address that it has verified, and you are in none of the operators' groups";
  if ((await mailboxes.accounts.find(name))?.disabled) return `The account ${name} is disabled`;
  return isTaken
    ? `The mailbox ${name} belongs to another account at the provider. An operator can unbind it.`
    : `There is no mailbox ${name} here, and you are in none of the operators' groups`;
}

export const SIGN_IN_OPERATIONS = [
  openOperation({
    route: 'GET /sign-in',
    summary: 'Where a person signs in, if there is an OIDC provider for that',
    answer: z.object({ url: z.string().optional() }),
    async run({ runtime }) {
      const { oidc } = runtime.config.api;
      return oidc?.clientId
        ? { url: await (await import('../oidc/code-flow.js')).authorizationUrl(runtime, oidc) }
        : {};
    },
  }),
  openOperation({
    route: 'POST /sign-in',
    summary: "Exchange the provider's code for a session's token",
    body: z.strictObject({
      code: word,
      verifier: word,
      // Zod goes on to a refinement after a length has failed, but not along a pipe. A long host is slow to parse.
      redirectUri: word.pipe(z.string().refine(URL.canParse, 'expected a URL')),
      nonce: word,
      iss: word.optional().describe('If the provider sent one back with the code.'),
    }),
    status: 201,
    answer: z.object({ token: z.string() }),
    async run({ runtime, body, client }) {
      const { oidc } = runtime.config.api;
      if (!oidc?.clientId) throw new Problem(404, 'Signing in needs api.oidc.clientId');
      const { claims, groups } = await (await import('../oidc/code-flow.js')).signInWithCode(runtime, oidc, body);
      const { person, isTaken } = await identifyPerson(runtime, claims);
      // Also for someone who is then refused, since their older sessions and keys go by these groups too.
      await recordPerson(runtime, person, groups);
      if (!(await rightsOf(runtime, { kind: 'person', person })))
        throw new Problem(403, await explainRefusal(runtime, person, isTaken));
      runtime.log.child('admin').info('signed in', { by: person.name, client });
      return { token: await startSession(runtime, person, client, oidc.sessionTime) };
    },
  }),
  operation({
    route: 'DELETE /sign-in',
    summary: "End the caller's session, with its links and push subscriptions",
    async run({ runtime, caller: { credential } }) {
      if (credential.kind === 'session') await endSession(runtime, credential.digest);
    },
  }),
];
