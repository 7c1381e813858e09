/** A reply that turns a client down. `cause` is for the log, and never reaches the client. */
export class Refusal extends Error {
  readonly code: number;
  declare readonly cause: string | undefined;

  /** The text begins with its enhanced status code (RFC 3463). */
  constructor(code: number, text: string, cause?: string) {
    super(text, { cause });
    this.code = code;
  }
}
