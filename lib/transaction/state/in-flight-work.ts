import type { Admitted, ShutdownGate } from '../../connection/runtime/shutdown-gate.js';
import type { Attempt } from '../retry/attempt.js';
import type { Context, RequestScope } from './context.js';

/**
 * Registers work that commits by itself: with the gate, so that shutdown waits for it, and with
 * the attempts around it, so that they are not retried once it has committed something.
 */
export class InFlightWork implements Admitted {
  isRunning = true;
  readonly #gate: ShutdownGate;
  // Not the whole context, which leads to the work before this one.
  readonly #attempt: Attempt | undefined;
  readonly #request: RequestScope | undefined;
  #mayWrite: boolean;

  constructor(gate: ShutdownGate, context: Context, mayWrite: boolean) {
    gate.enter(context.admitted);
    this.#gate = gate;
    this.#attempt = context.attempt;
    this.#request = context.request;
    this.#mayWrite = mayWrite;
    try {
      if (mayWrite) context.attempt?.beginWrite();
    } catch (error) {
      gate.leave();
      throw error;
    }
  }

  /** The outcome is decided. Only the first call counts. */
  decide(mayBeCommitted: boolean): void {
    if (!this.#mayWrite) return;
    this.#mayWrite = false;
    this.#attempt?.endWrite(mayBeCommitted);
    if (this.#request && mayBeCommitted) this.#request.hasWritten = true;
  }

  end(): void {
    if (!this.isRunning) return;
    this.decide(false);
    this.isRunning = false;
    this.#gate.leave();
  }
}
