import { CancelToken, onAbort } from './cancel-token.js';

/** Waits, or rejects with the reason of the signal or the interruption. */
export async function pause(
  ms: number,
  signal: AbortSignal | undefined,
  cancelToken = new CancelToken(),
): Promise<void> {
  const stopListening = signal && onAbort(signal, (reason) => cancelToken.cancel(reason));
  await cancelToken.sleep(ms).finally(stopListening);
}
