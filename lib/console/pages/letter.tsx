import { Fragment, type VNode } from 'preact';
import { useContext, useEffect, useState } from 'preact/hooks';
import type { LetterView } from '../../admin/letters.js';
import { call, download, linkFor } from '../api.js';
import { bytes, listOf, subjectOf, when } from '../format.js';
import { refresh, useData } from '../live.js';
import { Action, Field, Form, MayWrite, Show } from '../widgets.js';

function Html({ path, html = '' }: { path: string; html: string | undefined }): VNode {
  const [images, setImages] = useState(false);
  const [source, setSource] = useState<string>();
  useEffect(() => void linkFor(`${path}/html`).then((url) => setSource(`${url}&images=${images}`)), [path, images]);
  return (
    <>
      {!images && /(src|srcset|background)\s*=\s*["']?(https?:|\/\/)|url\(/i.test(html) && (
        <p class="blocked">
          Remote images are blocked.{' '}
          <button type="button" onClick={() => setImages(true)}>
            Load images
          </button>
        </p>
      )}
      {source && (
        <iframe key={source} title="The message" sandbox="allow-popups allow-popups-to-escape-sandbox" src={source} />
      )}
    </>
  );
}

function Open({ letter, home, path }: { letter: LetterView; home: string; path: string }): VNode {
  const views = [...(letter.html === undefined ? [] : ['HTML']), 'Text', 'Headers'];
  const [view, setView] = useState(views[0]);
  const mayWrite = useContext(MayWrite);
  useEffect(
    () => void (mayWrite && !letter.read && call('PATCH', path, { read: true }).then(refresh)),
    [mayWrite, letter, path],
  );
  const leaving = async (method: string, body?: unknown): Promise<void> => {
    await call(method, path, body);
    location.hash = home;
  };
  return (
    <>
      <a class="back" href={`#${home}`}>
        ← All mail
      </a>
      <h2>{subjectOf(letter)}</h2>
      <p class="muted">
        {letter.author} to {letter.to.join(', ')} · {when(letter.receivedAt)}
      </p>
      <header>
        <div class="tabs">
          {views.map((each) => (
            <button key={each} type="button" aria-pressed={each === view} onClick={() => setView(each)}>
              {each}
            </button>
          ))}
        </div>
        <div class="actions">
          <Action run={() => leaving('PATCH', { read: false })}>Mark unread</Action>
          <Action reads run={() => download(`${path}/raw`)}>
            Download
          </Action>
          <Action ask="Delete this message?" run={() => leaving('DELETE')}>
            Delete
          </Action>
        </div>
      </header>
      {view === 'HTML' && <Html path={path} html={letter.html} />}
      {view === 'Text' && <pre>{letter.text}</pre>}
      {view === 'Headers' && (
        <dl>
          {letter.headers.map(({ name, value }) => (
            <Fragment key={name + value}>
              <dt>{name}</dt>
              <dd>{value}</dd>
            </Fragment>
          ))}
        </dl>
      )}
      <div class="actions">
        {letter.attachments.map(({ name, type, size }, index) => (
          <Action key={index} reads run={() => download(`${path}/attachments/${index}`)}>
            ↓ {name || type} ({bytes(size)})
          </Action>
        ))}
      </div>
      {mayWrite && (
        <Form
          kind="row labels"
          verb="Save labels"
          submit={({ labels }) => call('PATCH', path, { labels: listOf(labels) }).then(() => 'Saved.')}
        >
          <Field
            label="Labels"
            name="labels"
            defaultValue={letter.labels.join(', ')}
            placeholder="with commas between them"
          />
        </Form>
      )}
    </>
  );
}

export function Letter({ home, uid }: { home: string; uid: string }): VNode {
  const path = `${home}/messages/${encodeURIComponent(uid)}`;
  return (
    <Show of={useData<LetterView>(path, true)}>{(letter) => <Open letter={letter} home={home} path={path} />}</Show>
  );
}
