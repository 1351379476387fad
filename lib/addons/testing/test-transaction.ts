import { DatabaseConfigError } from '../../errors/input-errors.js';
import { TransactionClosedError } from '../../errors/transaction-errors.js';
import type { SessionSource } from '../../connection/mysql/session-source.js';
import type { Runtime } from '../../connection/runtime/runtime.js';
import { FaultySource } from './faulty-source.js';
import { readTestOptions, runtimeOf, type TestApp, type TestOptions } from './test-app.js';
import { beginTestPeriod } from './test-periods.js';
import { holdTransaction } from './transaction/held-transaction.js';
import { SharedConnection } from './transaction/shared-connection.js';
import { StandInSource } from './transaction/stand-in-source.js';

/** The transaction that holds a test's writes. */
export interface TestTransaction {
  /** Undoes all that the app has written, and cancels the faults that have not happened. */
  rollback(): Promise<void>;
}

/**
 * Sends all of the app's work, HTTP requests included, into one transaction that never commits.
 * Units of work become savepoints, and take turns.
 *
 * @example
 * beforeEach(async () => { transaction = await beginTestTransaction(app); });
 * afterEach(() => transaction.rollback());
 */
export async function beginTestTransaction(
  app: TestApp,
  options: TestOptions = {},
): Promise<TestTransaction> {
  const runtime = runtimeOf(app, readTestOptions({}, options));
  assertNotTaken(runtime);
  const { connection: real, release } = await holdTransaction(runtime.primary);
  try {
    assertNotTaken(runtime);
  } catch (error) {
    await release();
    throw error;
  }
  const connection = new SharedConnection(real, runtime.settings.pool.acquireTimeoutMs);
  const earlierWork = new Set(runtime.gate.interruptible.list());
  const faults = replaceSource(runtime, new StandInSource(runtime, () => connection));
  beginTestPeriod(runtime, true);
  for (const fault of faults) FaultySource.add(runtime, fault);

  const rollBack = async (): Promise<void> => {
    const reason = (): Error =>
      new TransactionClosedError('This work outlived its test transaction. Await it in the test.');
    connection.end(reason);
    // A transaction that waits for a retry would otherwise get a real connection, and commit.
    for (const work of runtime.gate.interruptible.list()) {
      if (!earlierWork.has(work)) work.interrupt(reason());
    }
    await release();
    replaceSource(runtime, runtime.primary);
    beginTestPeriod(runtime, false);
  };
  let rollingBack: Promise<void> | undefined;
  return { rollback: () => (rollingBack ??= rollBack()) };
}

/**
 * Runs `test` in a test transaction, and rolls that back however `test` ends.
 *
 * @example
 * it('opens an account', () => withRollback(app, () => request(server).post('/accounts').expect(201)));
 */
export async function withRollback<Result>(
  app: TestApp,
  test: () => Result | PromiseLike<Result>,
  options?: TestOptions,
): Promise<Result> {
  const transaction = await beginTestTransaction(app, options);
  try {
    return await test();
  } finally {
    await transaction.rollback();
  }
}

function assertNotTaken({ name, source, primary }: Runtime): void {
  if ((source instanceof FaultySource ? source.inner : source) === primary) return;
  throw new DatabaseConfigError([
    `database "${name}" is offline or already in a test transaction; roll that back first, and ` +
      'give each concurrent test an app of its own',
  ]);
}

/** Gives the faults that were planned for the old source. */
function replaceSource(runtime: Runtime, source: SessionSource): FaultySource['planned'] {
  const faults = runtime.source instanceof FaultySource ? runtime.source.planned.splice(0) : [];
  runtime.source = source;
  return faults;
}
