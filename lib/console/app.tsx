import { render, type VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import type { Status } from '../admin/status.js';
import { call, hasKey, keepKey, type Me } from './api.js';
import { useEvent } from './events.js';
import { keepLive, useData } from './live.js';
import { Compose } from './mail/compose.js';
import { Mail } from './mail/mail.js';
import { MailNav, useBoxes } from './mail/nav.js';
import { renewPush, stopPush } from './mail/push.js';
import { Settings } from './mail/settings.js';
import { AccessList, Accounts } from './pages/accounts.js';
import { Attention } from './pages/attention.js';
import { Keys } from './pages/keys.js';
import { Message } from './pages/message.js';
import { Messages } from './pages/messages.js';
import { Overview } from './pages/overview.js';
import { RouteTester } from './pages/routes.js';
import { returnFromProvider, SignIn, takeKeyFromLink } from './sign-in.js';
import { MayWrite, Notices, notify, type Values } from './widgets.js';

const SECTIONS: Values = {
  overview: 'Overview',
  attention: 'Needs attention',
  messages: 'Messages',
  routes: 'Route tester',
  accounts: 'Accounts',
  keys: 'Keys',
  mailboxes: 'Mailboxes',
};
const MAIL_SECTIONS: Values = { mailboxes: 'Mail', compose: 'Compose', settings: 'Settings' };

function decoded(piece: string): string {
  try {
    return decodeURIComponent(piece);
  } catch {
    return piece;
  }
}

/** The operators' pages that the caller may read. A key with only senders sees just their mail. */
function sectionsFor({ mailboxes, senders, scopes, own }: Me): string[] {
  if (mailboxes || (own && !scopes.includes('api:read'))) return [];
  return senders ? ['messages'] : Object.keys(SECTIONS);
}

function Shell({ me, hash, signOut }: { me: Me; hash: string; signOut: () => void }): VNode {
  useEffect(() => keepLive(me), [me]);
  useEffect(() => void renewPush(), [me]);
  const [isMenuOpen, setMenuOpen] = useState(false);
  useEffect(() => setMenuOpen(false), [hash]);
  const [path = '', search = ''] = hash.slice(2).split('?');
  const [wanted = '', first, second] = path.split('/').map(decoded);
  const query: Values = Object.fromEntries([...new URLSearchParams(search)]);
  const sections = sectionsFor(me);
  const isKnown = Object.hasOwn(MAIL_SECTIONS, wanted) || sections.includes(wanted);
  const section = isKnown ? wanted : (sections[0] ?? 'mailboxes');
  const isMail = Object.hasOwn(MAIL_SECTIONS, section);
  const boxes = useBoxes(isMail, me);
  const box = (isMail && isKnown && first) || me.own || boxes?.main;
  const status = useData<Status>(sections.includes('overview') ? '/status' : undefined).data;
  const waiting = status ? status.dead + status.held : 0;
  const mayWrite = me.scopes.includes('api:write') || (isMail && box === me.own && box !== undefined);
  const from = (box !== '*' && box) || me.own;
  useEffect(() => {
    if (section !== 'mailboxes') document.title = `${MAIL_SECTIONS[section] ?? SECTIONS[section]} · Postern`;
  }, [section]);
  const pages: Record<string, () => VNode> = {
    overview: () => <Overview />,
    attention: () => <Attention />,
    messages: () => (first ? <Message id={first} /> : <Messages key={search} query={query} />),
    routes: () => <RouteTester />,
    accounts: () => (first ? <AccessList person={first === '*' ? undefined : first} /> : <Accounts />),
    keys: () => <Keys />,
    mailboxes: () => <Mail me={me} box={box} isEmpty={boxes?.items.length === 0} uid={second} query={query} />,
    compose: () => <Compose key={hash} box={first} query={query} />,
    settings: () => <Settings me={me} box={first ?? ''} />,
  };
  return (
    <MayWrite.Provider value={mayWrite}>
      <aside class={isMenuOpen ? 'open' : ''} aria-label="Menu">
        <div class="brand">
          <button
            type="button"
            class="menu"
            aria-label="Menu"
            aria-expanded={isMenuOpen}
            onClick={() => setMenuOpen(!isMenuOpen)}
          >
            ☰
          </button>
          <img src="icon.svg" alt="" />
          Postern
        </div>
        {(mayWrite || me.own) && (!me.mailboxes || (me.senders && from)) && (
          <a class="primary" href={(isMail || me.own) && from ? `#/compose/${encodeURIComponent(from)}` : '#/compose'}>
            Compose
          </a>
        )}
        {sections.length > 0 && (
          <nav aria-label="Sections">
            {sections.map((name) => (
              <a key={name} href={`#/${name}`} aria-current={name === section}>
                {SECTIONS[name]}
                {name === 'attention' && waiting > 0 && <b class="count bad">{waiting}</b>}
              </a>
            ))}
          </nav>
        )}
        {isMail && boxes && box && (
          <MailNav boxes={boxes.items} box={box} folder={section === 'mailboxes' ? (query.folder ?? 'INBOX') : ''} />
        )}
        <footer>
          <small>Signed in {me.own ? `as ${me.own}` : `by ${me.name}`}</small>
          <button type="button" onClick={signOut}>
            Sign out
          </button>
        </footer>
      </aside>
      <main class={section === 'mailboxes' ? 'full' : ''}>{pages[section]?.()}</main>
    </MayWrite.Provider>
  );
}

function App(): VNode {
  const [me, setMe] = useState<Me | 'nobody'>();
  const [hash, setHash] = useState(location.hash);
  const signIn = async (): Promise<void> => {
    setMe(hasKey() ? await call<Me>('GET', '/me') : 'nobody');
    setHash(location.hash);
  };
  const forget = (): void => {
    keepKey(undefined);
    setMe('nobody');
    document.title = 'Sign in · Postern';
  };
  const signOut = (): void =>
    void stopPush()
      .then(() => call('DELETE', '/sign-in'))
      .catch(() => undefined)
      .then(forget);
  useEvent('signed-out', forget);
  useEvent('hashchange', () => (takeKeyFromLink() ? location.reload() : setHash(location.hash)));
  useEffect(() => {
    returnFromProvider()
      .then(signIn)
      .catch(({ message }: Error) => {
        setMe('nobody');
        notify({ text: message, failed: true });
      });
  }, []);
  return (
    <>
      {typeof me === 'object' && <Shell me={me} hash={hash} signOut={signOut} />}
      {me === 'nobody' && <SignIn done={signIn} />}
      <Notices />
    </>
  );
}

takeKeyFromLink();
render(<App />, document.body);
void navigator.serviceWorker?.register('service-worker.js').catch(() => undefined);
