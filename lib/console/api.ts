const BASE = '/api/v1';
const KEY_NAME = 'postern-key';

export interface Me {
  name: string;
  scopes: string[];
  mailboxes?: string[];
  live: 'events' | 'polling';
}

export class ApiError extends Error {
  status = 0;
}

export const hasKey = (): boolean => sessionStorage.getItem(KEY_NAME) !== null;

export function keepKey(key: string | undefined): void {
  if (key) sessionStorage.setItem(KEY_NAME, key);
  else sessionStorage.removeItem(KEY_NAME);
}

export async function request(method: string, path: string, body?: unknown, signal?: AbortSignal): Promise<Response> {
  const headers = { authorization: `Bearer ${sessionStorage.getItem(KEY_NAME)}`, 'content-type': 'application/json' };
  const response = await fetch(BASE + path, { method, headers, body: JSON.stringify(body), signal }).catch(() => {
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

export const linkFor = async (path: string): Promise<string> =>
  (await call<{ url: string }>('POST', '/tickets', { path: BASE + path })).url;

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
