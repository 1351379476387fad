import type { Session } from '../../connection/mysql/session.js';
import { DeadlockError, LockTimeoutError, QueryError } from '../../errors/query-errors.js';
import { internalStatement } from '../../support/sql/statement.js';
import type { CancelToken } from '../../support/timing/cancel-token.js';

const SAVEPOINT = 'steady_guard';
const COUNTERS_TIMEOUT_MS = 10_000;
// MySQL counts a temporary table as CREATE TABLE. It does not commit, but cannot be told apart.
const COMMITTING =
  /^Com_(?!\w+_temporary_)(commit|begin|xa_|alter_|create_|drop_|rename_|truncate|lock_|unlock_|grant|revoke|analyze|optimize|repair|check$|flush|install|uninstall|reset|set_password|assign_to|preload)/;
const WRITING = /^Com_(insert|update|delete|replace|load)/;

type Verdict = 'open' | 'rolled-back' | 'maybe-committed' | 'no-answer';

/** How often the connection has run each kind of statement, also inside procedures. */
type Counters = ReadonlyMap<string, string>;

async function readCounters(session: Session, cancelToken?: CancelToken): Promise<Counters> {
  const statement = internalStatement("show session status like 'Com%'", [], COUNTERS_TIMEOUT_MS);
  const { rows } = await session.execute(statement, cancelToken);
  return new Map(rows.map((row) => Object.values(row as object) as [string, string]));
}

/**
 * Finds out afterwards what a statement did that the client cannot see into, such as a CALL.
 *
 * A procedure can commit and begin anew, which the status flags do not show. But that removes a
 * savepoint. So does a deadlock, after which only the counters tell whether a commit came first.
 */
export class ProcedureGuard {
  /** What the guarded statement failed with. */
  failure: unknown;
  /** With `verifyCommit`: a marker written before the statement, which any commit in it would keep. */
  commitId: Buffer | undefined;
  readonly #session: Session;
  readonly #before: Counters;
  readonly #autocommitted: boolean;
  readonly #canCommitWrites: boolean;

  private constructor(session: Session, before: Counters, canCommitWrites: boolean) {
    this.#session = session;
    this.#before = before;
    this.#autocommitted = session.autocommits;
    this.#canCommitWrites = canCommitWrites;
  }

  /** To be called just before the statement. */
  static async set(
    session: Session,
    cancelToken: CancelToken,
    canCommitWrites: boolean,
  ): Promise<ProcedureGuard> {
    const before = await readCounters(session, cancelToken);
    await session.control(`savepoint ${SAVEPOINT}`, cancelToken);
    return new ProcedureGuard(session, before, canCommitWrites);
  }

  /** Rolls back what the statement wrote. Returns whether there was anything. */
  async undoWrites(): Promise<boolean> {
    if (!(await this.#mayHaveRun(WRITING))) return false;
    await this.#session.control(`rollback to ${SAVEPOINT}`);
    return true;
  }

  /** What became of the transaction, given the last error in it. It can be asked once. */
  async check(error: unknown): Promise<Verdict> {
    try {
      if (!(error instanceof DeadlockError)) {
        if (await this.#releaseSavepoint()) return 'open';
        // With innodb_rollback_on_timeout, this error too rolls back everything.
        if (!(error instanceof LockTimeoutError)) return 'maybe-committed';
      }
      if (!this.#canCommitWrites) return 'rolled-back';
      const mayHaveCommitted =
        (await this.#mayHaveRun(COMMITTING)) || this.#session.autocommits !== this.#autocommitted;
      return mayHaveCommitted ? 'maybe-committed' : 'rolled-back';
    } catch (checkError) {
      this.failure ??= checkError;
      return this.#canCommitWrites ? 'no-answer' : 'rolled-back';
    }
  }

  async #releaseSavepoint(): Promise<boolean> {
    try {
      await this.#session.control(`release savepoint ${SAVEPOINT}`);
      return true;
    } catch (error) {
      if (error instanceof QueryError) return false;
      throw error;
    }
  }

  /** A server without the counters cannot rule it out. */
  async #mayHaveRun(kinds: RegExp): Promise<boolean> {
    const after = await readCounters(this.#session);
    if (!after.has('Com_commit')) return true;
    return [...after].some(([name, count]) => kinds.test(name) && count !== this.#before.get(name));
  }
}
