/** Behind a proxy, the page may be at any path. */
export const HOME = new URL('.', location.href).href;
const BASE = '/api/v1';
const KEY_NAME = `postern-key ${HOME}`;

export interface Me {
  name: string;
  scopes: string[];
  mailboxes?: string[];
  senders?: string[];
  own?: string;
  live: 'events' | 'polling';
}

export class ApiError extends Error {
  status = 0;
}

const keyNow = (): string | null => sessionStorage.getItem(KEY_NAME) ?? localStorage.getItem(KEY_NAME);

export const hasKey = (): boolean => keyNow() !== null;

/** With `stay`, other tabs and later visits have it too. */
export function keepKey(key: string | undefined, stay = false): void {
  for (const storage of key && !stay ? [sessionStorage] : [sessionStorage, localStorage]) storage.removeItem(KEY_NAME);
  if (key) (stay ? localStorage : sessionStorage).setItem(KEY_NAME, key);
}

export async function request(method: string, path: string, body?: unknown, signal?: AbortSignal): Promise<Response> {
  const headers = { authorization: `Bearer ${keyNow()}`, 'content-type': 'application/json' };
  const response = await fetch(HOME + BASE.slice(1) + path, {
    method,
    headers,
    body: JSON.stringify(body),
    signal,
  }).catch(() => {
    throw new ApiError('The gateway does not answer.');
  });
  if (response.ok) return response;
  if (response.status === 401) dispatchEvent(new Event('signed-out'));
  const { detail }: { detail?: string } = await response.json().catch(() => ({}));
  throw Object.assign(new ApiError(detail ?? `HTTP ${response.status}`), { status: response.status });
}

export async function call<Answer>(method: string, path: string, body?: unknown): Promise<Answer> {
  const response = await request(method, path, body);
  return (response.status === 204 ? undefined : await response.json()) as Answer;
}

export async function linkFor(path: string): Promise<string> {
  const { url } = await call<{ url: string }>('POST', '/tickets', { path: BASE + path });
  return HOME + url.slice(1);
}

export async function download(path: string): Promise<void> {
  location.assign(await linkFor(path));
}

/** Leaves out what is empty. */
export function withQuery(path: string, values: Record<string, string | undefined>): string {
  const query = new URLSearchParams(
    Object.entries(values).filter((entry): entry is [string, string] => Boolean(entry[1])),
  );
  return query.size > 0 ? `${path}?${query}` : path;
}
