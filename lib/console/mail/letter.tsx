import type { VNode } from 'preact';
import { useContext, useEffect, useState } from 'preact/hooks';
import type { Located } from '../../admin/letter-lists.js';
import type { LetterView } from '../../admin/letters.js';
import type { Preferences } from '../../mailbox/settings.js';
import { call, download, type Me } from '../api.js';
import { authorOf, briefly, listOf, nameIn, subjectOf, when } from '../format.js';
import { useData } from '../live.js';
import { Action, attempt, Field, Form, MayWrite, Show } from '../widgets.js';
import { Files, Headers, Html, Text } from './body.js';
import { boxPath, change, composeHash, folderHash, isSame, letterPath, type Spot } from './places.js';

export interface Tools {
  folders: string[];
  moveTo(spots: Spot[], folder: string): Promise<void>;
  archive(spots: Spot[]): Promise<void>;
  remove(spots: Spot[]): Promise<void>;
  markUnread(spots: Spot[]): Promise<void>;
  /** The address of the list alone. */
  back: string;
}

interface Props {
  me: Me;
  spot: Spot;
  tools: Tools;
}

export const headerOf = ({ headers }: LetterView, name: string): string | undefined =>
  headers.find((each) => each.name.toLowerCase() === name)?.value;

function Thread({ spot }: { spot: Spot }): VNode | null {
  const thread = useData<Located[]>(letterPath(spot, '/thread'), 'never').data ?? [];
  if (thread.length < 2) return null;
  return (
    <details class="thread">
      <summary>{thread.length} messages in this conversation</summary>
      {thread.map((each) => (
        <a
          key={`${each.folder} ${each.uid}`}
          href={folderHash(each.mailbox, each.folder, String(each.uid))}
          aria-current={isSame(each, spot)}
        >
          <b>{nameIn(each)}</b> {briefly(each.receivedAt)} <span class="muted">{each.snippet}</span>
        </a>
      ))}
    </details>
  );
}

export const MoveTo = ({ spots, tools }: { spots: Spot[]; tools: Tools }): VNode | null =>
  tools.folders.length > 0 ? (
    <select
      aria-label="Move to"
      onChange={({ currentTarget }) => attempt(() => tools.moveTo(spots, currentTarget.value))}
    >
      <option value="" selected disabled>
        Move to…
      </option>
      {tools.folders.map((name) => (
        <option key={name}>{name}</option>
      ))}
    </select>
  ) : null;

function More({ spot, tools, letter }: Omit<Props, 'me'> & { letter: LetterView }): VNode {
  const mayWrite = useContext(MayWrite);
  const saveLabels = (labels: string | undefined): Promise<string> =>
    call('PATCH', letterPath(spot), { labels: listOf(labels) }).then(() => 'The labels are saved.');
  return (
    <details class="more">
      <summary>More</summary>
      <div class="card column">
        <Action run={() => tools.markUnread([spot])}>Mark unread</Action>
        <Action reads run={() => download(letterPath(spot, '/raw'))}>
          Download
        </Action>
        {mayWrite && <MoveTo spots={[spot]} tools={tools} />}
        {mayWrite && (
          <Form kind="column quiet" verb="Save labels" submit={({ labels }) => saveLabels(labels)}>
            <Field
              label="Labels"
              name="labels"
              defaultValue={letter.labels.join(', ')}
              placeholder="with commas between them"
            />
          </Form>
        )}
      </div>
    </details>
  );
}

function Open({ me, spot, tools, letter }: Props & { letter: LetterView }): VNode {
  const preferText = useData<Preferences>(`${boxPath(spot.mailbox)}/preferences`, 'never').data?.preferText;
  const views = [...(letter.html === undefined ? [] : ['HTML']), 'Text', 'Headers'];
  const [chosen, setView] = useState<string>();
  const view = chosen ?? (preferText ? 'Text' : views[0]);
  const mayWrite = useContext(MayWrite);
  useEffect(() => void (mayWrite && !letter.read && attempt(() => change([spot], { read: true }))), [mayWrite]);
  const [to = letter.to.join(', '), cc] = ['to', 'cc'].map((name) => headerOf(letter, name));
  // On AWS, finding a conversation reads the box's whole index.
  const mayHaveThread = me.live === 'events' || letter.answered || headerOf(letter, 'in-reply-to');
  const writings = { reply: 'Reply', all: 'Reply all', forward: 'Forward' };
  return (
    <>
      <div class="actions toolbar">
        <a class="back button" href={tools.back} aria-label="Back to the list">
          ←
        </a>
        {mayWrite &&
          (!me.mailboxes || me.senders) &&
          Object.entries(writings).map(([mode, verb]) => (
            <a key={mode} class={mode === 'reply' ? 'primary' : 'button'} href={composeHash(spot, mode)}>
              {verb}
            </a>
          ))}
        <Action run={() => tools.archive([spot])}>Archive</Action>
        <Action run={() => tools.remove([spot])}>Delete</Action>
        <More spot={spot} tools={tools} letter={letter} />
      </div>
      <h1>{subjectOf(letter)}</h1>
      <div class="byline">
        <div>
          <b>{authorOf(letter)}</b>
          <small>
            To {to}
            {cc && ` · Cc ${cc}`} · {when(letter.receivedAt)}
          </small>
        </div>
        <div class="tabs">
          {views.map((each) => (
            <button key={each} type="button" aria-pressed={each === view} onClick={() => setView(each)}>
              {each}
            </button>
          ))}
        </div>
      </div>
      {mayHaveThread && <Thread spot={spot} />}
      {view === 'HTML' && <Html path={letterPath(spot, '/html')} html={letter.html ?? ''} />}
      {view === 'Text' && <Text text={letter.text} />}
      {view === 'Headers' && <Headers headers={letter.headers} />}
      <Files files={letter.attachments} pathOf={(index) => letterPath(spot, `/attachments/${index}`)} />
    </>
  );
}

export function Letter(props: Props): VNode {
  const loaded = useData<LetterView>(letterPath(props.spot), 'never');
  return (
    <>
      {loaded.error && <a href={props.tools.back}>Back to the list</a>}
      <Show of={loaded}>{(letter) => <Open {...props} letter={letter} />}</Show>
    </>
  );
}
