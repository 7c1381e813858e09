/** First come, first served. A request larger than the capacity runs alone. */
export class Semaphore {
  readonly #capacity: number;
  readonly #waiting: { weight: number; admit: () => void }[] = [];
  #used = 0;

  constructor(capacity: number) {
    this.#capacity = capacity;
  }

  get waiting(): number {
    return this.#waiting.length;
  }

  async run<T>(work: () => Promise<T>, weight = 1): Promise<T> {
    if (this.#waiting.length === 0 && this.#fits(weight)) this.#used += weight;
    else await new Promise<void>((admit) => this.#waiting.push({ weight, admit }));
    try {
      return await work();
    } finally {
      this.#used -= weight;
      this.#admitWaiting();
    }
  }

  #fits(weight: number): boolean {
    return this.#used === 0 || this.#used + weight <= this.#capacity;
  }

  #admitWaiting(): void {
    for (let next = this.#waiting[0]; next && this.#fits(next.weight); next = this.#waiting[0]) {
      this.#waiting.shift();
      this.#used += next.weight;
      next.admit();
    }
  }
}
