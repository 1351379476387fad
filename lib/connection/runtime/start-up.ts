import { ConnectionError, PoolTimeoutError } from '../../errors/connection-errors.js';
import { PLAIN } from '../mysql/profile.js';
import { CancelToken } from '../../support/timing/cancel-token.js';
import { startDeadline } from '../../support/timing/deadline-timer.js';
import { warnOfOptions } from './option-warnings.js';
import type { Runtime } from './runtime.js';

/** Waits for a first connection. What waiting cannot fix, such as a wrong password, fails at once. */
export async function startUp(runtime: Runtime): Promise<void> {
  const { name, settings, primary } = runtime;
  warnOfOptions(runtime);
  runtime.start();
  if (settings.lazyConnect) return;
  const deadline = new CancelToken();
  const clearDeadline = startDeadline(settings.startupTimeoutMs, () => {
    const cause = primary.lastConnectError;
    const message =
      `Database "${name}" was not reachable within ${settings.startupTimeoutMs} ms ` +
      `(startupTimeoutMs).${cause instanceof Error ? ` ${cause.message}` : ''}`;
    const { code, errno } = cause instanceof ConnectionError ? cause : {};
    deadline.cancel(new ConnectionError(message, { cause, code, errno, transient: true }));
  });
  try {
    for (;;) {
      try {
        return await primary.giveBack(await primary.borrow(PLAIN, deadline, false));
      } catch (error) {
        if (!(error instanceof PoolTimeoutError)) throw error;
      }
    }
  } finally {
    clearDeadline();
  }
}
