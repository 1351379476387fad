import type { Runtime } from '../../connection/runtime/runtime.js';
import { StatementRefusedError } from '../../errors/input-errors.js';
import { currentContext, runInContext } from '../../transaction/state/context.js';
import type { ConnectionHandle } from '../connection-handle.js';

/**
 * A callback that has a migration's connection to itself. It stands for the handle in that
 * callback's context, which tells its own calls from parallel ones that can safely wait.
 */
export class ExclusiveUse {
  readonly runtime: Runtime;
  readonly #handle: ConnectionHandle;
  readonly #outer = currentContext().handle;
  /** The provider that makes all others wait, until the callback has ended. */
  #provider: object | undefined;

  private constructor(handle: ConnectionHandle, provider: object) {
    this.runtime = handle.runtime;
    this.#handle = handle;
    this.#provider = provider;
  }

  get hasTransaction(): boolean {
    return this.#handle.hasTransaction;
  }

  static async run<Result>(
    handle: ConnectionHandle,
    provider: object,
    work: () => Promise<Result>,
  ): Promise<Result> {
    const use = new ExclusiveUse(handle, provider);
    try {
      return await runInContext({ ...currentContext(), handle: use }, work);
    } finally {
      use.#provider = undefined;
    }
  }

  /** The error for a caller that would wait for its own callback to end. */
  static refusalFor(provider: object): StatementRefusedError | undefined {
    for (let use = currentContext().handle; use instanceof ExclusiveUse; use = use.#outer) {
      if (use.#provider !== provider) continue;
      return new StatementRefusedError(
        "A migration's db was used inside a callback of backfill, db.transaction() or " +
          "db.connection(), and would wait for it forever. Use that callback's own parameter, " +
          'such as trx.',
      );
    }
    return undefined;
  }
}
