import { PoolClosedError } from '../../errors/connection-errors.js';
import { CancelToken } from '../../support/timing/cancel-token.js';
import { pause } from '../../support/timing/pause.js';
import { InterruptibleWork } from './interruptible-work.js';

/** Work that was let in, and whose parts are let in too for as long as it runs. */
export interface Admitted {
  readonly isRunning: boolean;
}

/** Counts running work, so that shutdown can refuse what is new and wait for the rest. */
export class ShutdownGate {
  readonly interruptible = new InterruptibleWork();
  readonly #name: string;
  #running = 0;
  #state: 'open' | 'draining' | 'shut' = 'open';
  #onIdle: (() => void)[] = [];

  constructor(name: string) {
    this.#name = name;
  }

  get isOpen(): boolean {
    return this.#state === 'open';
  }

  get isIdle(): boolean {
    return this.#running === 0;
  }

  /** To be paired with `leave`, unless it throws. */
  enter(partOf: Admitted | undefined): void {
    if (this.#state !== 'open' && (this.#state === 'shut' || !partOf?.isRunning)) {
      throw new PoolClosedError(this.#name);
    }
    this.#running++;
  }

  leave(): void {
    if (--this.#running > 0 || this.#onIdle.length === 0) return;
    for (const resolve of this.#onIdle.splice(0)) resolve();
  }

  /** Refuses new work from now on, and resolves when nothing runs. */
  drain(): Promise<void> {
    if (this.#state === 'open') this.#state = 'draining';
    return this.isIdle ? Promise.resolve() : new Promise((resolve) => this.#onIdle.push(resolve));
  }

  /** The wait before a retry. It rejects early on abort, and when the gate is shut. */
  async pause(ms: number, signal: AbortSignal | undefined): Promise<void> {
    if (this.#state === 'shut') throw new PoolClosedError(this.#name);
    const cancelToken = new CancelToken();
    const remove = this.interruptible.add({ interrupt: (reason) => cancelToken.cancel(reason) });
    await pause(ms, signal, cancelToken).finally(remove);
  }

  shut(): void {
    this.#state = 'shut';
    for (const work of this.interruptible.list()) work.interrupt(new PoolClosedError(this.#name));
  }
}
