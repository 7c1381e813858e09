// The way in: a key, the link that `postern start` prints, or an OIDC provider.

import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { call, HOME, keepKey } from './api.js';
import { useData } from './live.js';
import { Action, Field, Form } from './widgets.js';

const PENDING = 'postern-sign-in';

const base64url = (bytes: ArrayBuffer | Uint8Array): string =>
  btoa(String.fromCharCode(...new Uint8Array(bytes)))
    .replaceAll('+', '-')
    .replaceAll('/', '_')
    .replace(/=+$/, '');
const random = (): string => base64url(crypto.getRandomValues(new Uint8Array(32)));

/** The link has its key after the `#`, which no server sees. It leaves the history at once. */
export function takeKeyFromLink(): boolean {
  const key = /^#key=(.+)/.exec(location.hash)?.[1];
  if (!key) return false;
  keepKey(key);
  history.replaceState(null, '', HOME);
  return true;
}

async function goToProvider(start: string, stay: boolean): Promise<void> {
  if (!isSecureContext) throw new Error('Signing in needs this page to be served by https.');
  const pending = { state: random(), nonce: random(), verifier: random(), stay, hash: location.hash };
  sessionStorage.setItem(PENDING, JSON.stringify(pending));
  const code_challenge = base64url(await crypto.subtle.digest('SHA-256', new TextEncoder().encode(pending.verifier)));
  const more = new URLSearchParams({ state: pending.state, nonce: pending.nonce, code_challenge, redirect_uri: HOME });
  location.assign(`${start}&${more}`);
}

/** If the provider has just sent the person back, finishes what `goToProvider` began. */
export async function returnFromProvider(): Promise<void> {
  const answer = new URLSearchParams(location.search);
  if (!answer.has('state')) return;
  const { state, nonce, verifier, stay, hash = '' } = JSON.parse(sessionStorage.getItem(PENDING) ?? '{}');
  sessionStorage.removeItem(PENDING);
  history.replaceState(null, '', HOME + hash);
  if (answer.get('state') !== state) throw new Error('That sign-in was not begun in this tab. Try again.');
  if (answer.has('error'))
    throw new Error(`The provider refused: ${answer.get('error_description') ?? answer.get('error')}`);
  const { token } = await call<{ token: string }>('POST', '/sign-in', {
    code: answer.get('code'),
    verifier,
    nonce,
    redirectUri: HOME,
    iss: answer.get('iss') ?? undefined,
  });
  keepKey(token, stay);
}

export function SignIn({ done }: { done: () => Promise<void> }): VNode {
  const [stay, setStay] = useState(false);
  const provider = useData<{ url?: string }>('/sign-in', 'never').data?.url;
  const withKey = async (key = ''): Promise<void> => {
    keepKey(key.trim(), stay);
    await done();
  };
  return (
    <main class="entrance">
      <h1 class="brand">
        <img src="icon.svg" alt="" />
        Postern
      </h1>
      {provider && (
        <Action reads kind="primary" run={() => goToProvider(provider, stay)}>
          Continue with your account
        </Action>
      )}
      <Form kind="card column" verb="Sign in" submit={({ key }) => withKey(key)}>
        <Field label="Key" name="key" type="password" required autofocus />
      </Form>
      <label class="check">
        <input type="checkbox" checked={stay} onChange={() => setStay(!stay)} />
        Stay signed in on this device
      </label>
      <p class="muted">
        Open the link that <code>postern start</code> printed, or make a key with{' '}
        <code>postern keys create NAME --scope api:read,api:write</code>.
      </p>
    </main>
  );
}
