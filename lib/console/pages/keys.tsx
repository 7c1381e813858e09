import type { VNode } from 'preact';
import { useContext, useState } from 'preact/hooks';
import type { ListedKey } from '../../admin/keys.js';
import { call } from '../api.js';
import { listOf, when } from '../format.js';
import { useData } from '../live.js';
import { Action, Badge, Empty, Field, Form, MayWrite, Show, Table, type Values } from '../widgets.js';

const PURPOSES = {
  'Send by SMTP': 'smtp',
  'Send through the API': 'api:send',
  'A mail program': 'imap,pop3,smtp',
  'Read through the API': 'api:read',
  'Read and change': 'api:read,api:write',
};

export function Keys(): VNode {
  const [made, setMade] = useState<ListedKey & { key: string }>();
  const create = async ({ name, scopes, mailboxes, senders, rate, expires }: Values): Promise<void> => {
    const limits = {
      mailboxes: mailboxes && listOf(mailboxes),
      senders: senders && listOf(senders),
      rate: rate && { perHour: rate },
    };
    const expiresAt = expires && new Date(`${expires}T23:59:59`).toISOString();
    setMade(await call('POST', '/keys', { name, scopes: listOf(scopes), ...limits, expiresAt }));
  };
  return (
    <>
      <header>
        <h1>Keys</h1>
      </header>
      {useContext(MayWrite) && (
        <Form verb="Create key" submit={create}>
          <Field label="Name" name="name" required placeholder="billing" />
          <label>
            Purpose
            <select name="scopes">
              {Object.entries(PURPOSES).map(([label, value]) => (
                <option key={value} value={value}>
                  {label}
                </option>
              ))}
            </select>
          </label>
          <Field label="Only these mailboxes" name="mailboxes" placeholder="ann@example.com" />
          <Field label="Only these senders" name="senders" placeholder="*@example.com" />
          <Field label="Messages an hour" name="rate" type="number" min={1} placeholder="no limit" />
          <Field label="Last day" name="expires" type="date" min={new Date().toLocaleDateString('sv')} />
        </Form>
      )}
      {made && (
        <p class="card callout">
          Copy the key “{made.name}” now; it is not shown again.
          <br />
          <code>{made.key}</code>
          {made.owners && (
            <>
              <br />
              It ends with the access of {made.owners.join(' or ')}.
            </>
          )}
        </p>
      )}
      <Show of={useData<ListedKey[]>('/keys')}>
        {(keys) =>
          keys.length === 0 ? (
            <Empty title="No keys yet">
              Create one for each application or person, so that each can be revoked alone.
            </Empty>
          ) : (
            <Table head={['Name', 'Scopes', 'Limited to', 'Owner', 'Expires', 'Last used', '']}>
              {keys.map(
                ({ name, scopes, mailboxes = [], senders = [], lost, owners, isStopped, expiresAt, lastUsedAt }) => (
                  <tr key={name}>
                    <td>
                      {name} {isStopped && <Badge state="stopped" />}
                    </td>
                    <td>{scopes.join(', ')}</td>
                    <td class="wide">
                      {[...mailboxes.map((each) => `mailbox ${each}`), ...senders.map((each) => `sender ${each}`)].join(
                        ', ',
                      ) || '–'}
                      {lost && `; it has lost ${lost.join(', ')}`}
                    </td>
                    <td class="wide">{owners?.join(', ') ?? '–'}</td>
                    <td>
                      {when(expiresAt)}
                      {Date.parse(expiresAt ?? '') < Date.now() && ' (expired)'}
                    </td>
                    <td>{when(lastUsedAt)}</td>
                    <td>
                      <Action ask={`Revoke the key "${name}"?`} run={() => call('DELETE', `/keys/${name}`)}>
                        Revoke
                      </Action>
                    </td>
                  </tr>
                ),
              )}
            </Table>
          )
        }
      </Show>
    </>
  );
}
