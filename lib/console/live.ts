import { useEffect, useState } from 'preact/hooks';
import { ApiError, call, type Me, request } from './api.js';

const POLL_MS = 5000;
/** An outcome is announced a moment before it is recorded, and a burst should cost one refresh. */
const SETTLE_MS = 400;

const RENEWING_EVENTS = { live: ['refresh'], 'after actions': ['action'], never: [] };
type Renewal = keyof typeof RENEWING_EVENTS;

export const refresh = (): boolean => dispatchEvent(new Event('refresh'));

export function refreshAfterAction(): void {
  dispatchEvent(new Event('action'));
  refresh();
}

/** Refreshes whatever is shown when the gateway says so, and every few seconds while the page is seen. */
export function keepLive({ live }: Me): () => void {
  const halt = new AbortController();
  const poller = setInterval(() => document.hidden || refresh(), live === 'events' ? 3 * POLL_MS : POLL_MS);
  let pending = false;
  const soon = (): void => {
    if (pending) return;
    pending = true;
    setTimeout(() => {
      pending = false;
      refresh();
    }, SETTLE_MS);
  };
  const listen = async (): Promise<void> => {
    const reader = (await request('GET', '/events', undefined, halt.signal)).body?.getReader();
    while (reader && !(await reader.read()).done) soon();
  };
  void (async () => {
    while (live === 'events' && !halt.signal.aborted)
      await listen().catch(() => new Promise((resolve) => setTimeout(resolve, POLL_MS)));
  })();
  return () => {
    halt.abort();
    clearInterval(poller);
  };
}

export interface Loaded<Data> {
  data?: Data | undefined;
  error?: string | undefined;
}

/** What the API has at a path. `renewal` says when it is asked again. With no path, nothing is asked. */
export function useData<Data>(path: string | undefined, renewal: Renewal = 'live'): Loaded<Data> {
  const [state, setState] = useState<Loaded<Data> & { path?: string }>({});
  useEffect(() => {
    if (!path) return;
    let [asked, shown] = [0, 0];
    const load = async (): Promise<void> => {
      const turn = ++asked;
      const next = await call<Data>('GET', path).then(
        (data) => ({ data }),
        (error: unknown) => ({ error: error instanceof ApiError ? error.message : 'The answer cannot be read.' }),
      );
      if (turn < shown) return;
      shown = turn;
      setState((last) => ({ data: last.path === path ? last.data : undefined, ...next, path }));
    };
    void load();
    for (const event of RENEWING_EVENTS[renewal]) addEventListener(event, load);
    return () => {
      shown = Number.POSITIVE_INFINITY;
      for (const event of RENEWING_EVENTS[renewal]) removeEventListener(event, load);
    };
  }, [path, renewal]);
  return state.path === path ? state : {};
}
