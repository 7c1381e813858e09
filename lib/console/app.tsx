import { render, type VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import { call, hasKey, keepKey, type Me } from './api.js';
import { keepLive } from './live.js';
import { Attention } from './pages/attention.js';
import { Compose } from './pages/compose.js';
import { Keys } from './pages/keys.js';
import { Mailboxes } from './pages/mailboxes.js';
import { Message } from './pages/message.js';
import { Messages } from './pages/messages.js';
import { Overview } from './pages/overview.js';
import { RouteTester } from './pages/routes.js';
import { Field, Form, MayWrite } from './widgets.js';

const SECTIONS = {
  overview: 'Overview',
  messages: 'Messages',
  mailboxes: 'Mailboxes',
  attention: 'Needs attention',
  routes: 'Route tester',
  keys: 'Keys',
};

function useEvent(name: string, listener: (event: Event) => void): void {
  useEffect(() => {
    addEventListener(name, listener);
    return () => removeEventListener(name, listener);
  }, [name, listener]);
}

/** The link that `postern start` prints has its key after the `#`, which no server sees. It leaves the history at once. */
function takeKeyFromLink(): boolean {
  const key = /^#key=(.+)/.exec(location.hash)?.[1];
  if (!key) return false;
  keepKey(key);
  history.replaceState(null, '', '/');
  return true;
}

function pageAt(section: string, [first, second]: string[], query: string): VNode {
  if (section === 'messages')
    return first ? (
      <Message id={first} />
    ) : (
      <Messages key={query} query={Object.fromEntries([...new URLSearchParams(query)])} />
    );
  if (section === 'mailboxes') return <Mailboxes name={first} uid={second} />;
  return (
    { attention: <Attention />, routes: <RouteTester />, keys: <Keys />, compose: <Compose /> }[section] ?? <Overview />
  );
}

function Shell({ me, hash, signOut }: { me: Me; hash: string; signOut: () => void }): VNode {
  useEffect(() => keepLive(me), [me]);
  const [path = '', query = ''] = hash.slice(2).split('?');
  const [wanted, ...rest] = path.split('/').map(decodeURIComponent);
  const section = me.mailboxes ? 'mailboxes' : wanted || 'overview';
  const mayWrite = me.scopes.includes('api:write');
  return (
    <MayWrite.Provider value={mayWrite}>
      <aside>
        <div class="brand">
          <img src="/icon.svg" alt="" />
          Postern
        </div>
        {mayWrite && !me.mailboxes && (
          <a class="primary" href="#/compose">
            Compose
          </a>
        )}
        <nav aria-label="Sections">
          {Object.entries(SECTIONS)
            .filter(([name]) => !me.mailboxes || name === section)
            .map(([name, title]) => (
              <a key={name} href={`#/${name}`} aria-current={name === section}>
                {title}
              </a>
            ))}
        </nav>
        <footer>
          <small>Signed in by {me.name}</small>
          <button type="button" onClick={signOut}>
            Sign out
          </button>
        </footer>
      </aside>
      <main>{pageAt(section, wanted === section ? rest : [], query)}</main>
    </MayWrite.Provider>
  );
}

function Notice(): VNode {
  const [notice, setNotice] = useState<{ text: string; failed?: true }>();
  useEvent('notice', (event) => setNotice((event as CustomEvent).detail));
  useEffect(() => {
    const timer = setTimeout(() => setNotice(undefined), notice?.failed ? 10_000 : 4000);
    return () => clearTimeout(timer);
  }, [notice]);
  return <div role="status">{notice && <p class={`notice${notice.failed ? ' failed' : ''}`}>{notice.text}</p>}</div>;
}

function App(): VNode {
  const [me, setMe] = useState<Me | 'nobody' | undefined>(hasKey() ? undefined : 'nobody');
  const [hash, setHash] = useState(location.hash);
  const signIn = async (): Promise<void> => setMe(await call<Me>('GET', '/me'));
  const signOut = (): void => {
    keepKey(undefined);
    setMe('nobody');
  };
  useEvent('signed-out', signOut);
  useEvent('hashchange', () => (takeKeyFromLink() ? location.reload() : setHash(location.hash)));
  useEffect(() => void (me ?? signIn().catch(() => setMe('nobody'))));
  return (
    <>
      {typeof me === 'object' && <Shell me={me} hash={hash} signOut={signOut} />}
      {me === 'nobody' && (
        <main class="entrance">
          <h1 class="brand">
            <img src="/icon.svg" alt="" />
            Postern
          </h1>
          <Form
            kind="card column"
            verb="Sign in"
            submit={async ({ key }) => {
              keepKey(key?.trim());
              await signIn();
            }}
          >
            <Field label="Key" name="key" type="password" required autofocus />
          </Form>
          <p class="muted">
            Open the link that <code>postern start</code> printed, or make a key with{' '}
            <code>postern keys create NAME --scope api:read,api:write</code>.
          </p>
        </main>
      )}
      <Notice />
    </>
  );
}

takeKeyFromLink();
render(<App />, document.body);
