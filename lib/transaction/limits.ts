import { TransactionTimeoutError } from '../errors/transaction-errors.js';
import type { Interruptible } from '../connection/runtime/shutdown-gate.js';
import { onAbort } from '../support/timing/cancel-token.js';
import { clearTimeout, setTimeout } from '../support/timing/clock.js';

/** Interrupts `work` after `timeoutMs`, unless that is 0, or on abort. Returns how to call that off. */
export function enforceLimits(
  work: Interruptible,
  timeoutMs: number,
  signal: AbortSignal | undefined,
): () => void {
  const timer = timeoutMs > 0 ? setTimeout(expire, timeoutMs, work, timeoutMs) : undefined;
  const stopListening = signal && onAbort(signal, (reason) => work.interrupt(reason));
  return () => {
    clearTimeout(timer);
    stopListening?.();
  };
}

function expire(work: Interruptible, timeoutMs: number): void {
  work.interrupt(new TransactionTimeoutError(timeoutMs));
}
