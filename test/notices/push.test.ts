import { describe, expect, onTestFinished, test } from 'vitest';
import { apiAs, apiWithKey } from '../support/api.js';
import { until } from '../support/basics.js';
import { ANN, BOB, box, office, pushService } from '../support/office.js';
import { BACKENDS } from '../support/rig.js';

describe.each(BACKENDS)('%s', (kind) => {
  test('a subscription ends with the session that made it, and waits while its owner is disabled', async () => {
    const [gateway, service] = [await office(kind), await pushService()];
    const sessions = {
      '/signed-out': await gateway.signIn('jo', { groups: ['support'] }),
      '/demoted': await gateway.signIn('kim', { groups: ['support'] }),
      '/disabled': await gateway.signIn('ann', { groups: ['support'] }),
      '/owner': await gateway.signIn('bob'),
    };
    for (const [path, session] of Object.entries(sessions))
      expect(await service.subscribe(session, BOB, path)).toBe(204);
    const told = async () => {
      await gateway.deliver(BOB);
      await gateway.pushesDone();
      return service.requests
        .splice(0)
        .map(({ url }) => url)
        .sort();
    };
    expect(await told()).toEqual(Object.keys(sessions).sort());
    await sessions['/signed-out']('DELETE', '/sign-in');
    await gateway.signIn('kim', { groups: [] });
    await gateway.admin('PATCH', `/accounts/${ANN}`, { disabled: true });
    expect(await told()).toEqual(['/owner']);
    await gateway.admin('PATCH', `/accounts/${ANN}`, { disabled: false });
    expect(await told()).toEqual(['/disabled', '/owner']);
    gateway.skip(13 * 3_600_000);
    expect(await told()).toEqual([]);
  });

  test('mail does not wait for a push service', async () => {
    let answer;
    const answered = new Promise((resolve) => (answer = resolve));
    const [gateway, service] = [await office(kind), await pushService(() => answered)];
    onTestFinished(() => answer());
    await service.subscribe(await gateway.signIn('ann'), ANN, '/slow');
    await gateway.deliver([ANN, BOB]);
    // Had the delivery waited, the push would have run out of time first.
    expect(gateway.logged('push not sent')).toEqual([]);
    await until(() => expect(service.subjects('/slow')).toEqual(['Hello']));
  });
});

test("one person's slow push service leaves room for another's notifications", async () => {
  let answer;
  const answered = new Promise((resolve) => (answer = resolve));
  const [gateway, service] = [await office('embedded'), await pushService(({ url }) => url === '/slow' && answered)];
  await service.subscribe(await gateway.signIn('ann'), ANN, '/slow');
  await service.subscribe(await gateway.signIn('bob'), BOB, '/quick');
  await Promise.all(Array.from({ length: 12 }, () => gateway.deliver(ANN)));
  await gateway.deliver(BOB);
  await until(() => expect(service.subjects('/quick')).toHaveLength(1));
  expect(service.subjects('/slow').length - gateway.logged('push not sent').length).toBeLessThanOrEqual(5);
  answer();
  await until(() => expect(service.subjects('/slow')).toHaveLength(12));
});

test("a subscription is its maker's: nobody else removes it or takes its place, and it is logged and listed", async () => {
  const [gateway, service] = [await office('embedded'), await pushService()];
  const [bob, reader] = [await gateway.signIn('bob'), await apiWithKey(gateway, 'reader', { scopes: ['api:read'] })];
  await service.subscribe(bob, BOB, '/phone');
  await reader('DELETE', box(BOB, `/push?endpoint=${service.url}/phone`));
  const statuses = [];
  for (let count = 0; count < 21; count++) statuses.push(await service.subscribe(reader, BOB, `/${count}`));
  expect([statuses[19], statuses[20], await service.subscribe(bob, BOB, '/tablet')]).toEqual([204, 409, 204]);
  await gateway.deliver(BOB);
  await until(() => expect(service.subjects('/phone')).toEqual(['Hello']));
  expect(gateway.logged('api change', { by: 'reader' })).toHaveLength(21);
  const { body } = await gateway.admin('GET', '/access?person=reader');
  expect(body[0]).toMatchObject({ kind: 'push', name: `${BOB} at ${new URL(service.url).host}` });
});

test('a subscription that the start link made ends when the gateway starts again', async () => {
  const [gateway, service] = [await office('embedded'), await pushService()];
  await service.subscribe(apiAs(gateway, `Bearer ${gateway.running.consoleUrl.split('=')[1]}`), BOB, '/');
  await gateway.deliver(BOB, 'Before');
  await gateway.pushesDone();
  await gateway.restart();
  await gateway.deliver(BOB, 'After');
  await gateway.pushesDone();
  expect(service.subjects('/')).toEqual(['Before']);
});
