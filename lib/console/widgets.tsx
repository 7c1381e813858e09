import { type ComponentChildren, createContext, type InputHTMLAttributes, type VNode } from 'preact';
import { useContext, useEffect, useState } from 'preact/hooks';
import { useEvent, useShortcuts } from './events.js';
import { type Loaded, refreshAfterAction } from './live.js';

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
              <th key={name}>{name || <span class="unseen">Actions</span>}</th>
            ))}
          </tr>
        </thead>
        <tbody>{children}</tbody>
      </table>
    </div>
  );
}

interface Notice {
  text: string;
  failed?: true;
  lasts?: true;
  undo?: () => Promise<unknown>;
}

export const notify = (notice: Notice): void => void dispatchEvent(new CustomEvent('notice', { detail: notice }));

/** Says how the work went, and then shows what it has changed. */
export async function attempt(work: () => Promise<unknown>): Promise<void> {
  await work().then(
    (text) => typeof text === 'string' && notify({ text }),
    (error: Error) => notify({ text: error.message, failed: true }),
  );
  refreshAfterAction();
}

export function Notices(): VNode {
  const [notice, setNotice] = useState<Notice>();
  useEvent('notice', (event) => setNotice((event as CustomEvent).detail));
  useEffect(() => {
    const timer = setTimeout(
      () => setNotice(undefined),
      (notice?.failed ?? notice?.undo ?? notice?.lasts) ? 12_000 : 4000,
    );
    return () => clearTimeout(timer);
  }, [notice]);
  const undo = (): void => {
    if (notice?.undo) void attempt(notice.undo);
    setNotice(undefined);
  };
  useShortcuts({ z: undo });
  return (
    <div role="status">
      {notice && (
        <p class={`notice${notice.failed ? ' failed' : ''}`}>
          {notice.text}
          {notice.undo && (
            <button type="button" onClick={undo}>
              Undo
            </button>
          )}
        </p>
      )}
    </div>
  );
}

/** A line may break after its @, and nowhere else. */
export function Address({ of }: { of: string | undefined }): VNode {
  const [local, domain] = (of ?? '').split(/(?<=@)(?=[^@]*$)/);
  return (
    <span class="address">
      <span>{local}</span>
      {domain && <span>{domain}</span>}
    </span>
  );
}

interface ActionProps extends Children {
  /** It may give words to show. */
  run: () => Promise<unknown>;
  /** A question to confirm first. */
  ask?: string | undefined;
  reads?: boolean;
  kind?: string;
  title?: string;
}

export function Action({ run, ask, reads, kind, title, children }: ActionProps): VNode | null {
  const [busy, setBusy] = useState(false);
  const click = (): void => {
    if (busy || (ask && !confirm(ask))) return;
    setBusy(true);
    void attempt(run).finally(() => setBusy(false));
  };
  return useContext(MayWrite) || reads ? (
    <button type="button" class={kind} title={title} aria-busy={busy} onClick={click}>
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
