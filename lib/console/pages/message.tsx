import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { ContentView } from '../../admin/letters.js';
import type { Story } from '../../admin/message-shapes.js';
import { call, download } from '../api.js';
import { bytes, subjectOf, when } from '../format.js';
import { useData } from '../live.js';
import { folderHash } from '../mail/places.js';
import { Action, Address, Badge, Show, Table } from '../widgets.js';
import { VERBS, type Verb } from './verbs.js';

const ACTIONS: { verb: Verb; states: string[]; asks?: true }[] = [
  { verb: 'Retry', states: ['deferred', 'dead'] },
  { verb: 'Release', states: ['held'] },
  { verb: 'Resend', states: ['delivered', 'bounced', 'dropped'], asks: true },
  { verb: 'Cancel', states: ['queued', 'deferred', 'held', 'dead'], asks: true },
];

/** As text alone, since held mail is what someone has doubts about. */
function Content({ id, isOpen }: { id: string; isOpen: boolean }): VNode {
  const [isWanted, setWanted] = useState(isOpen);
  const content = useData<ContentView>(isWanted ? `/messages/${id}/content` : undefined, 'never');
  return (
    <details class="card" open={isWanted} onToggle={({ currentTarget }) => setWanted(currentTarget.open)}>
      <summary>Read the message</summary>
      {isWanted && (
        <Show of={content}>
          {({ text, attachments }) => (
            <>
              <pre>{text}</pre>
              {attachments.map(({ name, type, size }, index) => (
                <small key={index}>
                  Attached: {name || type} ({bytes(size)})
                </small>
              ))}
            </>
          )}
        </Show>
      )}
    </details>
  );
}

function Reply({ response = '', remoteId }: Story['recipients'][number]): VNode {
  const [, box, uid, folder = 'INBOX'] = /^stored in (.+?) as number (\d+)(?: in (.+))?$/.exec(response) ?? [];
  return <small>{box && uid === remoteId ? <a href={folderHash(box, folder, uid)}>{response}</a> : response}</small>;
}

function Details(story: Story): VNode {
  const { id, from, size, messageId, recipients, timeline } = story;
  return (
    <>
      <header>
        <h1>{subjectOf(story)}</h1>
        <div class="actions">
          {ACTIONS.filter(({ states }) => recipients.some(({ state }) => states.includes(state))).map(
            ({ verb, asks }) => (
              <Action
                key={verb}
                title={`This ${VERBS[verb].does}.`}
                ask={asks && `${verb} it? This ${VERBS[verb].does}.`}
                run={() =>
                  call('POST', `/messages/${id}/${verb.toLowerCase()}`).then(() => `The message ${VERBS[verb].did}.`)
                }
              >
                {verb}
              </Action>
            ),
          )}
          <Action reads run={() => download(`/messages/${id}/raw`)}>
            Download
          </Action>
        </div>
      </header>
      <dl class="card">
        <dt>From</dt>
        <dd>{from || '<>'}</dd>
        <dt>Id</dt>
        <dd>
          <code>{id}</code>
        </dd>
        <dt>Message-ID</dt>
        <dd>{messageId ?? '–'}</dd>
        <dt>Size</dt>
        <dd>{bytes(size)}</dd>
      </dl>
      {size > 0 && <Content id={id} isOpen={recipients.some(({ state }) => state === 'held')} />}
      <h2>Recipients</h2>
      <Table head={['Address', 'State', 'Destination', 'Attempts', 'Next attempt']}>
        {recipients.map(
          ({ address, state, response, route, destination, attempts, nextAttemptAt, possibleDuplicate, remoteId }) => (
            <tr key={`${address} ${route} ${destination}`}>
              <td class="wide">
                <Address of={address} />
              </td>
              <td class="wide">
                <Badge state={state} />
                {possibleDuplicate && <Badge state="possibly twice" />}
                <Reply {...{ address, state, route, attempts, response, remoteId }} />
              </td>
              <td>
                {destination ?? '–'}
                <small>{route && `by ${route}`}</small>
              </td>
              <td>{attempts}</td>
              <td>{when(nextAttemptAt)}</td>
            </tr>
          ),
        )}
      </Table>
      <h2>Timeline</h2>
      <ol class="card timeline">
        {timeline.map(({ at, event, text, recipients }) => (
          <li key={`${at} ${event} ${recipients}`}>
            <time>{when(at)}</time>
            <span>
              <Badge state={event} />
            </span>
            <div>
              {text}
              <small>{recipients.join(', ')}</small>
            </div>
          </li>
        ))}
      </ol>
    </>
  );
}

export const Message = ({ id }: { id: string }): VNode => (
  <Show of={useData<Story>(`/messages/${encodeURIComponent(id)}`)}>{(story) => <Details {...story} />}</Show>
);
