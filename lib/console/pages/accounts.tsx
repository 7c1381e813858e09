import type { VNode } from 'preact';
import { useContext } from 'preact/hooks';
import type { Access } from '../../admin/access.js';
import type { AccountSummary } from '../../admin/accounts.js';
import type { Page } from '../../admin/paging.js';
import { call, withQuery } from '../api.js';
import { bytes, when } from '../format.js';
import { useData } from '../live.js';
import { Action, Address, Badge, Empty, Field, Form, MayWrite, notify, Show, Table, usePages } from '../widgets.js';

const pathOf = (kind: string, name: string): string => `/${kind}/${encodeURIComponent(name)}`;

async function change(method: 'PATCH' | 'POST' | 'DELETE', path: string, body?: object): Promise<void> {
  const { warnings } = await call<{ warnings: string[] }>(method, path, body);
  if (warnings.length > 0) notify({ text: warnings.join(' '), lasts: true });
}

function limitsOf({ quota, rate = {} }: AccountSummary): string {
  const rates = Object.entries(rate).map(([window, most]) => `${most} ${window.replace('per', 'per ').toLowerCase()}`);
  return [...(quota ? [bytes(quota)] : []), ...rates].join(', ') || '–';
}

function AccountRow({ account }: { account: AccountSummary }): VNode {
  const { name, state, boundTo } = account;
  const path = pathOf('accounts', name);
  return (
    <tr>
      <td class="wide">
        <a href={`#${path}`}>
          <Address of={name} />
        </a>
      </td>
      <td>
        <Badge state={state} />
      </td>
      <td class="wide" title={boundTo?.issuer}>
        {boundTo?.subject ?? '–'}
      </td>
      <td>{limitsOf(account)}</td>
      <td>
        <div class="actions">
          {state !== 'deleting' && (
            <Action run={() => change('PATCH', path, { disabled: state === 'active' })}>
              {state === 'active' ? 'Disable' : 'Enable'}
            </Action>
          )}
          {state !== 'deleting' && (
            <Action
              ask={`End the sessions and passwords of ${name}, and give its mail to the next person who signs in?`}
              run={() => change('POST', `${path}/unbind`)}
            >
              Unbind
            </Action>
          )}
          <Action
            ask={`Delete ${name}, the mail in its folders, and all access to it?`}
            run={() => change('DELETE', path)}
          >
            Delete
          </Action>
        </div>
      </td>
    </tr>
  );
}

function AccessRow({ access: { id, person, kind, name, createdAt, lastUsedAt } }: { access: Access }): VNode {
  return (
    <tr>
      <td class="wide">
        <Address of={person} />
      </td>
      <td>{kind}</td>
      <td class="wide">{name}</td>
      <td>{when(createdAt)}</td>
      <td>{when(lastUsedAt)}</td>
      <td>
        <Action ask={`End this ${kind} of ${person}?`} run={() => call('DELETE', `${pathOf('access', person)}/${id}`)}>
          End
        </Action>
      </td>
    </tr>
  );
}

/** With no person, everyone's. Either reads every mailbox's subscriptions, so the page is not polled. */
export function AccessList({ person }: { person: string | undefined }): VNode {
  return (
    <>
      <header>
        <h1>Access of {person ?? 'everyone'}</h1>
        {person && (
          <Action
            ask={`End all the sessions, passwords and keys of ${person}?`}
            run={() => change('DELETE', pathOf('access', person))}
          >
            End all
          </Action>
        )}
      </header>
      <Show of={useData<Access[]>(withQuery('/access', { person }), 'after actions')}>
        {(all) =>
          all.length === 0 ? (
            <Empty title="No sessions, passwords or keys">
              They appear here when someone signs in, or is given a key.
            </Empty>
          ) : (
            <Table head={['Person', 'Kind', 'Name', 'Made', 'Last used', '']}>
              {all.map((access) => (
                <AccessRow key={access.person + access.id} access={access} />
              ))}
            </Table>
          )
        }
      </Show>
    </>
  );
}

export function Accounts(): VNode {
  const { cursor, pager } = usePages();
  return (
    <>
      <header>
        <h1>Accounts</h1>
        <a class="button" href="#/accounts/*">
          Everyone's access
        </a>
      </header>
      {useContext(MayWrite) && (
        <Form verb="Create mailbox" submit={({ name = '' }) => call('PUT', pathOf('mailboxes', name.trim()))}>
          <Field label="Address" name="name" required placeholder="jo@example.com" />
        </Form>
      )}
      <Show of={useData<Page<AccountSummary>>(withQuery('/accounts', { cursor }))}>
        {({ items, next }) => (
          <>
            {items.length === 0 ? (
              <Empty title="No accounts yet">Each mailbox is an account.</Empty>
            ) : (
              <Table head={['Address', 'State', 'Bound to', 'Limits', '']}>
                {items.map((account) => (
                  <AccountRow key={account.name} account={account} />
                ))}
              </Table>
            )}
            {pager(next)}
          </>
        )}
      </Show>
    </>
  );
}
