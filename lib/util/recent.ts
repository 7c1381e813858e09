const MAX_ENTRIES = 10_000;

/** Remembers values for a short while, and forgets the oldest when it is full. */
export class Recent<T> {
  readonly #entries = new Map<string, { value: T; until: number }>();
  readonly #lifetime: number;
  readonly #now: () => number;

  constructor(lifetime: number, now: () => number) {
    this.#lifetime = lifetime;
    this.#now = now;
  }

  get(key: string): T | undefined {
    const entry = this.#entries.get(key);
    return entry && entry.until > this.#now() ? entry.value : undefined;
  }

  set(key: string, value: T): T {
    this.#entries.delete(key);
    this.#entries.set(key, { value, until: this.#now() + this.#lifetime });
    if (this.#entries.size > MAX_ENTRIES) this.#entries.delete(this.#entries.keys().next().value ?? '');
    return value;
  }

  delete(key: string): void {
    this.#entries.delete(key);
  }
}
