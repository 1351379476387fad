import type { Admitted, ShutdownGate } from '../../connection/runtime/shutdown-gate.js';
import type { Context } from './context.js';

/**
 * Registers work that commits by itself: with the gate, so that shutdown waits for it, and with
 * the attempts around it, so that they are not retried once it has committed something.
 */
export class InFlightWork implements Admitted {
  isRunning = true;
  readonly #gate: ShutdownGate;
  readonly #context: Context;
  #mayWrite: boolean;

  constructor(gate: ShutdownGate, context: Context, mayWrite: boolean) {
    gate.enter(context.admitted);
    this.#gate = gate;
    this.#context = context;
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
    const { attempt, request } = this.#context;
    attempt?.endWrite(mayBeCommitted);
    if (request && mayBeCommitted) request.hasWritten = true;
  }

  end(): void {
    if (!this.isRunning) return;
    this.decide(false);
    this.isRunning = false;
    this.#gate.leave();
  }
}
