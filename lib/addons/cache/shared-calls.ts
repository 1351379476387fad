/** Lets callers with the same key share a call while it runs. */
export class SharedCalls<Result> {
  readonly #running = new Map<string, Promise<Result>>();

  has(key: string): boolean {
    return this.#running.has(key);
  }

  run(key: string, start: () => Promise<Result>): Promise<Result> {
    let call = this.#running.get(key);
    if (!call) {
      call = start().finally(() => this.#running.delete(key));
      this.#running.set(key, call);
    }
    return call;
  }
}
