import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { MailFilter, Preferences } from '../../mailbox/settings.js';
import { call, type Me, withQuery } from '../api.js';
import { listOf, when } from '../format.js';
import { useData } from '../live.js';
import { Action, Field, Form, Show, type Values } from '../widgets.js';
import { useFolders } from './nav.js';
import { boxPath } from './places.js';
import { pushedBoxes, startPush, stopPush } from './push.js';

const Check = ({ name, label, checked }: { name: string; label: string; checked?: boolean }): VNode => (
  <label class="check">
    <input type="checkbox" name={name} defaultChecked={checked} />
    {label}
  </label>
);

function inWords({ match, folder, labels, read, starred, delete: deletes }: MailFilter): string {
  const conditions = Object.entries(match).map(([name, text]) => `${name} contains “${text}”`);
  const actions = [
    folder && `file it in ${folder}`,
    labels?.length && `label it ${labels.join(', ')}`,
    read && 'mark it read',
    starred && 'star it',
    deletes && 'delete it',
  ];
  return `If ${conditions.join(' and ')}: ${actions.filter(Boolean).join(', ')}.`;
}

function Filters({ box }: { box: string }): VNode {
  const path = `${boxPath(box)}/filters`;
  const [filters, folders] = [useData<MailFilter[]>(path).data, useFolders(box)];
  const add = ({ from, to, subject, body, folder, labels, read, starred, trash }: Values): Promise<unknown> => {
    const actions = {
      folder,
      labels: labels && listOf(labels),
      read: read && true,
      starred: starred && true,
      delete: trash && true,
    };
    return call('PUT', path, [...(filters ?? []), { match: { from, to, subject, body }, ...actions }]);
  };
  return (
    <section aria-label="Filters">
      <h2>Filters</h2>
      <p class="muted">The first filter that matches a new message applies.</p>
      {filters?.map((filter, index) => (
        <p key={index} class="card spread">
          {inWords(filter)}
          <Action run={() => call('PUT', path, filters.toSpliced(index, 1))}>Remove</Action>
        </p>
      ))}
      {filters && (
        <Form key={filters.length} verb="Add filter" submit={add}>
          <Field label="From contains" name="from" />
          <Field label="To contains" name="to" />
          <Field label="Subject contains" name="subject" />
          <Field label="Text contains" name="body" />
          <label>
            File it in
            <select name="folder">
              <option value="">Inbox</option>
              {folders.slice(1).map(({ name }) => (
                <option key={name}>{name}</option>
              ))}
            </select>
          </label>
          <Field label="Add labels" name="labels" />
          <Check name="read" label="Mark it read" />
          <Check name="starred" label="Star it" />
          <Check name="trash" label="Delete it" />
        </Form>
      )}
    </section>
  );
}

function Folders({ box }: { box: string }): VNode {
  const path = `${boxPath(box)}/folders`;
  const own = useFolders(box).filter(({ name, use }) => name !== 'INBOX' && !use);
  return (
    <section aria-label="Your folders">
      <h2>Folders</h2>
      {own.map(({ name, messages }) => (
        <p key={name} class="card spread">
          {name}
          <Action
            ask={`Delete ${name} and the ${messages} messages in it, for good?`}
            run={() => call('DELETE', withQuery(path, { folder: name }))}
          >
            Delete
          </Action>
        </p>
      ))}
      <Form key={own.length} verb="Create folder" submit={({ name }) => call('POST', path, { name })}>
        <Field label="New folder" name="name" required placeholder="Projects/2027" />
      </Form>
    </section>
  );
}

function Passwords({ box }: { box: string }): VNode {
  const path = `${boxPath(box)}/passwords`;
  const [made, setMade] = useState<Values>();
  return (
    <section aria-label="Passwords">
      <h2>Passwords for mail programs</h2>
      <p class="muted">Each works for IMAP, POP3 and SMTP, with the user name {box}. Make one for each device.</p>
      {useData<Values[]>(path).data?.map(({ name, lastUsedAt }) => (
        <p key={name} class="card spread">
          {name}, {lastUsedAt ? `last used ${when(lastUsedAt)}` : 'never used'}
          <Action
            ask={`Revoke the password "${name}"?`}
            run={() => call('DELETE', `${path}/${name}`).then(() => setMade(undefined))}
          >
            Revoke
          </Action>
        </p>
      ))}
      {made && (
        <p class="card callout">
          Copy it now; it is not shown again.
          <br />
          <code>{made.password}</code>
        </p>
      )}
      <Form
        verb="Create password"
        submit={async ({ name = '' }) => setMade(await call('POST', path, { name: name.trim().replace(/\s+/g, '-') }))}
      >
        <Field label="Device" name="name" required placeholder="phone" />
      </Form>
    </section>
  );
}

export function Settings({ me, box }: { me: Me; box: string }): VNode {
  const path = `${boxPath(box)}/preferences`;
  const [isPushed, setPushed] = useState(pushedBoxes().includes(box));
  const save = ({ name, signature, preferText }: Values): Promise<string> =>
    call('PUT', path, { name, signature, preferText: Boolean(preferText) }).then(() => 'Saved.');
  return (
    <>
      <header>
        <h1>Settings of {box}</h1>
        <Action reads run={() => (isPushed ? stopPush([box]) : startPush(box)).then(() => setPushed(!isPushed))}>
          {isPushed ? 'Stop notifications on this device' : 'Notify this device of new mail'}
        </Action>
      </header>
      <Show of={useData<Preferences>(path, 'never')}>
        {({ name, signature, preferText }) => (
          <Form kind="card column" verb="Save" submit={save}>
            <Field label="Your name" name="name" defaultValue={name} />
            <label>
              Signature
              <textarea name="signature" rows={3} defaultValue={signature} />
            </label>
            <Check name="preferText" label="Show text first, where a message has HTML too" checked={preferText} />
          </Form>
        )}
      </Show>
      <Filters box={box} />
      <Folders box={box} />
      {me.own === box && <Passwords box={box} />}
    </>
  );
}
