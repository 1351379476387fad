import { type DatabaseConnection, DefaultConnectionProvider, Kysely } from 'kysely';
import { currentContext, runInContext } from '../transaction/state/context.js';
import type { TransactionManager } from '../transaction/transaction-manager.js';
import type { ConnectionHandle } from './connection-handle.js';
import { dialectOver } from './dialect.js';
import { SteadyDriver } from './driver.js';
import { DirectExecutor } from './executor.js';
import { QueryLog } from './query-log.js';

/** Lets code that gets no `trx`, such as the outbox, see that it would be left out of one. */
class HandleProvider extends DefaultConnectionProvider {
  override provideConnection<Result>(
    consumer: (connection: DatabaseConnection) => Promise<Result>,
    ...rest: []
  ): Promise<Result> {
    return super.provideConnection(
      (handle) =>
        runInContext({ ...currentContext(), handle: handle as ConnectionHandle }, () =>
          consumer(handle),
        ),
      ...rest,
    );
  }
}

/**
 * The app's Kysely instance, and its injection token. Inside a unit of work its queries join that
 * transaction; outside, each commits by itself.
 *
 * @example
 * constructor(private readonly db: Database<Schema>) {}
 */
export class Database<DB> extends Kysely<DB> {
  /** @internal */
  constructor(manager: TransactionManager) {
    const { runtime } = manager;
    const { plugins = [], log } = runtime.settings.kysely;
    const dialect = dialectOver(runtime.settings, () => manager);
    const queryLog = log && new QueryLog(log, runtime.events);
    const driver = new SteadyDriver(manager, queryLog);
    const parts = {
      manager,
      compiler: dialect.createQueryCompiler(),
      adapter: dialect.createAdapter(),
      provider: new HandleProvider(driver),
      log: queryLog,
    };
    super({ config: { dialect }, dialect, driver, executor: new DirectExecutor(parts, plugins) });
  }
}
