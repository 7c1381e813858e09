import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { RouteVerdicts } from '../../admin/route-test.js';
import { call } from '../api.js';
import { listOf } from '../format.js';
import { Badge, Empty, Field, Form, type Values } from '../widgets.js';

export function RouteTester(): VNode {
  const [verdicts, setVerdicts] = useState<RouteVerdicts>();
  const test = async ({ to, ...trial }: Values): Promise<void> =>
    setVerdicts(await call('POST', '/routes/test', { ...trial, to: listOf(to) }));
  return (
    <>
      <header>
        <h1>Route tester</h1>
      </header>
      <Form verb="Test" submit={test}>
        <Field label="From" name="from" required placeholder="app@example.com" />
        <Field label="To" name="to" required placeholder="you@example.org" />
        <Field label="Subject" name="subject" />
        <Field label="User" name="user" />
      </Form>
      {!verdicts && <Empty title="Where would it go?">Give a sender and some recipients. Nothing is sent.</Empty>}
      {verdicts?.map(({ recipient, copies, passedOver }) => (
        <section key={recipient}>
          <h2>{recipient}</h2>
          <ul class="card timeline">
            {copies.length === 0 && <li class="error">No route takes it.</li>}
            {copies.map(({ route, action, destination, reason, to }) => (
              <li key={`${route} ${destination}`}>
                <strong>{route}</strong>
                <span>
                  <Badge state={action} />
                </span>
                <div>
                  {destination ?? reason}
                  <small>for {to.join(', ')}</small>
                </div>
              </li>
            ))}
            {passedOver.map(({ route, why }) => (
              <li key={route} class="muted">
                <span>{route}</span>
                <span>
                  <Badge state="skipped" />
                </span>
                <div>{why}</div>
              </li>
            ))}
          </ul>
        </section>
      ))}
    </>
  );
}
