import { generateKeyPair } from 'jose';
import { describe, expect, test } from 'vitest';
import { apiAs } from '../support/api.js';
import { ANN, office } from '../support/office.js';
import { person } from '../support/provider.js';

const meOf = async (api) => (await api('GET', '/me')).body;

test('an ID token counts only if it is signed, fresh and for this client alone', async () => {
  const gateway = await office('embedded');
  const statusWith = async (claims, options) =>
    (await gateway.provider.signIn(gateway, person('ann', claims), options)).status;
  const refused = [
    { aud: ['other', 'postern'], azp: 'other' },
    { aud: ['other', 'postern'] },
    { azp: 'other' },
    { aud: 'other' },
    { iat: undefined },
    { exp: 1 },
    { nonce: 'other' },
    { iss: 'https://other.test' },
    { sub: undefined },
  ];
  for (const claims of refused) expect(await statusWith(claims), JSON.stringify(claims)).toBe(401);
  expect(await statusWith({}, { key: (await generateKeyPair('RS256')).privateKey })).toBe(401);
  expect(await statusWith({}, { iss: 'https://other.test' })).toBe(401);
  expect(
    await statusWith({ aud: ['other', 'postern'], azp: 'postern' }, { redirectUri: 'https://Mail.example.com' }),
  ).toBe(201);
});

test('an ID token is no API token, even where the audience is the client', async () => {
  const gateway = await office('embedded', { oidc: { audience: 'postern' } });
  const { idToken } = await gateway.signIn('ann', { groups: ['ops'] });
  expect((await apiAs(gateway, `Bearer ${idToken}`)('GET', '/status')).status).toBe(401);
  const token = await gateway.provider.bearer(gateway, person('ann', { aud: 'postern', groups: ['ops'] }));
  expect((await token('GET', '/status')).status).toBe(200);
});

test('only a valid, verified address names a person', async () => {
  const gateway = await office('embedded');
  const odd = [
    '*@example.com',
    'a\n@example.com',
    'a..b@example.com',
    '\u212aim@example.com',
    'ann@example.com@x',
    ['ann@example.com'],
  ];
  const all = [
    { email_verified: false },
    { email_verified: undefined },
    { email_verified: false, xms_edov: true },
    ...odd.map((email) => ({ email })),
  ];
  for (const claims of all) {
    const operator = await gateway.signIn('ann', { groups: ['support'], ...claims });
    expect(await meOf(operator), JSON.stringify(claims)).toEqual({
      name: 'oidc:sub-ann',
      scopes: ['api:read'],
      live: 'events',
    });
  }
  expect((await meOf(await gateway.provider.bearer(gateway, { sub: ANN, groups: ['support'] }))).name).toBe(
    'oidc:ann%40example.com',
  );
});

test('a group with a space in its name is one group, and scopes are a list', async () => {
  const [groups, scopes] = [await office('embedded'), await office('embedded', { oidc: { claim: 'scp' } })];
  const statusAt = async (gateway, claims) =>
    (await (await gateway.provider.bearer(gateway, { sub: 'jo', ...claims }))('GET', '/status')).status;
  expect([await statusAt(groups, { groups: 'sales ops' }), await statusAt(groups, { groups: 'ops' })]).toEqual([
    403, 200,
  ]);
  expect(await statusAt(scopes, { scp: 'sales ops' })).toBe(200);
});

test('someone who may only write can still see who they are, and sign out', async () => {
  const gateway = await office('embedded');
  const writer = await gateway.signIn('jo', { email: 'jo@example.net', groups: ['writers'] });
  const statuses = [];
  for (const [method, path] of [
    ['GET', '/me'],
    ['DELETE', '/sign-in'],
    ['GET', '/me'],
  ])
    statuses.push((await writer(method, path)).status);
  expect(statuses).toEqual([200, 204, 401]);
});

test.each([
  [undefined, 'login'],
  ['select_account', 'select_account'],
  ['never', null],
])('with prompt: %s, the provider is sent %s', async (prompt, sent) => {
  const gateway = await office('embedded', { oidc: prompt && { prompt } });
  const { searchParams } = new URL((await apiAs(gateway)('GET', '/sign-in')).body.url);
  expect([searchParams.get('prompt'), searchParams.get('response_type'), searchParams.get('client_id')]).toEqual([
    sent,
    'code',
    'postern',
  ]);
});

test('a failure of UserInfo is no loss of groups', async () => {
  const gateway = await office('embedded');
  const signIn = (userInfo) => gateway.provider.signIn(gateway, person('ann'), { userInfo });
  const session = await signIn({ body: { sub: 'sub-ann', groups: ['ops'] } });
  expect((await signIn({ status: 502 })).status).toBe(503);
  expect((await session('GET', '/status')).status).toBe(200);
  expect((await meOf(await signIn({ body: { sub: 'someone else', groups: ['ops'] } }))).mailboxes).toEqual([ANN]);
});

describe('tokens in the shapes that providers document', () => {
  test('Entra has xms_edov, app roles and a secret', async () => {
    const oidc = { claim: 'roles', read: 'Mail.Operator', clientSecret: { env: 'SECRET' } };
    const gateway = await office('embedded', { oidc }, { env: { SECRET: 'a-b_c.d~e' } });
    const signIn = (more) =>
      gateway.provider.signIn(gateway, { sub: 'AAAb', email: 'Ann@example.com', tid: 't', ver: '2.0', ...more });
    expect({ ...(await signIn({ xms_edov: false })) }).toMatchObject({
      status: 403,
      detail: expect.stringContaining('verified'),
    });
    expect(await meOf(await signIn({ xms_edov: true, roles: ['Mail.Operator'] }))).toMatchObject({
      own: ANN,
      scopes: ['api:read'],
    });
    const { headers } = gateway.provider.requests.find(({ url }) => url === '/token');
    expect(atob(headers.authorization.replace('Basic ', ''))).toBe('postern:a-b_c.d~e');
  });

  test('Cognito has no audience in its access tokens, and strings in UserInfo', async () => {
    const gateway = await office('embedded', { oidc: { claim: 'cognito:groups', audience: 'postern' } });
    const usual = { sub: 'u1', aud: undefined, 'cognito:groups': ['support'] };
    const statusWith = async (claims) =>
      (await (await gateway.provider.bearer(gateway, { ...usual, ...claims }))('GET', '/status')).status;
    expect(await statusWith({ token_use: 'access', client_id: 'postern' })).toBe(200);
    expect(await statusWith({ token_use: 'access', client_id: 'other' })).toBe(401);
    expect(await statusWith({ token_use: 'id', aud: 'postern' })).toBe(401);
    const userInfo = { body: { sub: 'u1', email: ANN, email_verified: 'true' } };
    expect((await meOf(await gateway.provider.signIn(gateway, { sub: 'u1', token_use: 'id' }, { userInfo }))).own).toBe(
      ANN,
    );
  });

  test.each([
    ['realm_access.roles', { realm_access: { roles: ['support'] } }],
    ['resource_access.mail.example.com.roles', { resource_access: { 'mail.example.com': { roles: ['support'] } } }],
    ['https://example.com/roles', { 'https://example.com/roles': ['support'] }],
  ])('Keycloak and others have their roles at %s', async (claim, claims) => {
    const gateway = await office('embedded', { oidc: { claim } });
    expect((await meOf(await gateway.signIn('ann', claims))).scopes).toEqual(['api:read']);
  });

  test('Google vouches only for its own addresses and those of a Workspace', async () => {
    const { verifiedAddressOf } = await import('../../lib/api/oidc/claims.js');
    const addressOf = (email, hd) =>
      verifiedAddressOf({ issuer: 'https://accounts.google.com' }, { email, email_verified: true, hd });
    expect([addressOf(ANN), addressOf(ANN, 'example.com'), addressOf('ann@gmail.com')]).toEqual([
      undefined,
      ANN,
      'ann@gmail.com',
    ]);
  });
});

test('where operators are named by address, only a verified one counts', async () => {
  const gateway = await office('embedded', { oidc: { claim: 'email', read: ANN, write: ANN } });
  const stranger = person('ann', { sub: 'stranger', email_verified: false });
  expect((await gateway.provider.signIn(gateway, stranger)).status).toBe(403);
  expect((await (await gateway.provider.bearer(gateway, stranger))('GET', '/keys')).status).toBe(403);
  expect((await (await gateway.signIn('ann', { email: 'Ann@example.com' }))('GET', '/keys')).status).toBe(200);

  // The account is now bound, so its address makes nobody else an operator, with or without an account of their own.
  await gateway.signIn('bob');
  for (const sub of ['another', 'sub-bob']) {
    const claims = person('ann', { sub });
    for (const api of [await gateway.provider.signIn(gateway, claims), await gateway.provider.bearer(gateway, claims)])
      expect((await api('GET', '/keys')).status, sub).toBeGreaterThan(400);
  }
});

test('config check warns of a claim that people may choose for themselves', async () => {
  const gateway = await office('embedded', { oidc: { claim: 'preferred_username' } });
  const { stdout, stderr } = await gateway.cli('config', 'check');
  expect(stdout + stderr).toContain('choose their own preferred_username');
});
