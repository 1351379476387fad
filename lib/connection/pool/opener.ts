import { backoffMs } from '../../support/timing/backoff.js';
import { clearTimeout, setTimeout } from '../../support/timing/clock.js';
import type { Lifecycle, OpenFailure } from './lifecycle.js';

const FIRST_PAUSE_MS = 25;
const LONGEST_PAUSE_MS = 1_000;

export interface OpenerListener<Resource> {
  opened(resource: Resource, generation: number): void;
  failed(error: unknown, kind: OpenFailure): void;
  /** A pause has ended. */
  ready(): void;
}

/** Opens resources. After a failure it tries one at a time, with backoff, until one succeeds. */
export class Opener<Resource> {
  /** The last attempt's failure, until one succeeds. */
  failure: { error: unknown; kind: OpenFailure } | undefined;
  readonly #lifecycle: Lifecycle<Resource>;
  readonly #listener: OpenerListener<Resource>;
  readonly #attempts = new Set<AbortController>();
  #failures = 0;
  #pause: NodeJS.Timeout | undefined;

  constructor(lifecycle: Lifecycle<Resource>, listener: OpenerListener<Resource>) {
    this.#lifecycle = lifecycle;
    this.#listener = listener;
  }

  get pending(): number {
    return this.#attempts.size;
  }

  get mayOpen(): boolean {
    return !this.failure || (this.pending === 0 && !this.#pause);
  }

  /** An attempt belongs to no waiter: whoever is first in line when it ends gets the resource. */
  async open(generation: number): Promise<void> {
    const attempt = new AbortController();
    this.#attempts.add(attempt);
    let resource: Resource;
    try {
      resource = await this.#lifecycle.open(attempt.signal);
    } catch (error) {
      if (this.#attempts.delete(attempt)) this.#fail(error);
      return;
    }
    if (!this.#attempts.delete(attempt)) return this.#lifecycle.close(resource, 'shutdown');
    this.failure = undefined;
    this.#failures = 0;
    this.#listener.opened(resource, generation);
  }

  stop(reason: unknown): void {
    clearTimeout(this.#pause);
    for (const attempt of this.#attempts) attempt.abort(reason);
    this.#attempts.clear();
  }

  #fail(error: unknown): void {
    const kind = this.#lifecycle.diagnose(error);
    this.failure = { error, kind };
    this.#pause ??= setTimeout(
      () => {
        this.#pause = undefined;
        this.#listener.ready();
      },
      backoffMs(++this.#failures, FIRST_PAUSE_MS, LONGEST_PAUSE_MS),
    ).unref();
    this.#listener.failed(error, kind);
  }
}
