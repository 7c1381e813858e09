import { type ComponentChildren, createContext, type InputHTMLAttributes, type VNode } from 'preact';
import { useContext, useState } from 'preact/hooks';
import { type Loaded, refresh } from './live.js';

type Children = { children: ComponentChildren };
export type Values = Record<string, string | undefined>;

export const MayWrite = createContext(false);

export const Badge = ({ state }: { state: string }): VNode => <span class={`badge ${state}`}>{state}</span>;

export function Empty({ title, children }: { title: string } & Children): VNode {
  return (
    <div class="empty">
      <strong>{title}</strong>
      <p>{children}</p>
    </div>
  );
}

export function Show<Data>({
  of: { data, error },
  children,
}: {
  of: Loaded<Data>;
  children: (data: Data) => ComponentChildren;
}): VNode {
  return (
    <>
      {error && (
        <p class="error" role="alert">
          {error}
        </p>
      )}
      {data === undefined ? !error && <p class="loading">Loading…</p> : children(data)}
    </>
  );
}

export function Table({ head, children }: { head: string[] } & Children): VNode {
  return (
    <div class="card scroll">
      {/* On a phone, each cell shows its column's name. */}
      <table style={Object.fromEntries(head.map((name, column) => [`--column-${column + 1}`, JSON.stringify(name)]))}>
        <thead>
          <tr>
            {head.map((name) => (
              <th key={name}>{name}</th>
            ))}
          </tr>
        </thead>
        <tbody>{children}</tbody>
      </table>
    </div>
  );
}

/** Says how the work went, and then shows what it has changed. */
async function attempt(work: () => Promise<unknown>): Promise<void> {
  const notice = await work().then(
    (text) => typeof text === 'string' && { text },
    (error: Error) => ({ text: error.message, failed: true }),
  );
  if (notice) dispatchEvent(new CustomEvent('notice', { detail: notice }));
  refresh();
}

interface ActionProps extends Children {
  /** It may give words to show. */
  run: () => Promise<unknown>;
  /** A question to confirm first. */
  ask?: string | undefined;
  reads?: boolean;
}

export function Action({ run, ask, reads, children }: ActionProps): VNode | null {
  const [busy, setBusy] = useState(false);
  const click = (): void => {
    if (busy || (ask && !confirm(ask))) return;
    setBusy(true);
    void attempt(run).finally(() => setBusy(false));
  };
  return useContext(MayWrite) || reads ? (
    <button type="button" aria-busy={busy} onClick={click}>
      {children}
    </button>
  ) : null;
}

export function Form({
  submit,
  verb,
  kind,
  children,
}: { submit: (values: Values, data: FormData) => Promise<unknown>; verb: string; kind?: string } & Children): VNode {
  const [busy, setBusy] = useState(false);
  const send = (event: Event): void => {
    event.preventDefault();
    if (busy) return;
    const data = new FormData(event.target as HTMLFormElement);
    const values: Values = {};
    data.forEach((value, name) => {
      if (typeof value === 'string' && value) values[name] = value;
    });
    setBusy(true);
    void attempt(() => submit(values, data)).finally(() => setBusy(false));
  };
  return (
    <form class={kind ?? 'card row'} onSubmit={send}>
      {children}
      <button type="submit" class="primary" aria-busy={busy}>
        {verb}
      </button>
    </form>
  );
}

export function Field({ label, ...input }: { label: string } & InputHTMLAttributes): VNode {
  return (
    <label>
      {label}
      <input {...input} />
    </label>
  );
}

/** A stack of cursors, so that there is a way back. */
export function usePages(): { cursor: string | undefined; pager: (next: string | undefined) => VNode | null } {
  const [cursors, setCursors] = useState<string[]>([]);
  const pager = (next: string | undefined): VNode | null =>
    cursors.length > 0 || next ? (
      <div class="actions pager">
        <button type="button" disabled={cursors.length === 0} onClick={() => setCursors(cursors.slice(0, -1))}>
          Previous
        </button>
        <button type="button" disabled={!next} onClick={() => next && setCursors([...cursors, next])}>
          Next
        </button>
      </div>
    ) : null;
  return { cursor: cursors.at(-1), pager };
}
