import type { CompiledQuery, MigrationLockOptions, QueryResult } from 'kysely';
import { templateOf } from '../../support/sql/template.js';
import type { ConnectionHandle, StatementInterceptor } from '../connection-handle.js';
import { quote, send } from './control.js';
import type { SessionSnapshot } from './session-snapshot.js';

/** The first statement of Kysely's Migrator under the lock. It shows where the history is kept. */
const READ_HISTORY = /^select `name`, `timestamp` from (`.+`)$/;
const WRITE_HISTORY =
  /^insert into (?<applied>`.+`) \(`name`, `timestamp`\) values \(\?, \?\)$|^delete from (?<reverted>`.+`) where `name` = \?$/;

type HistoryRow = { name: string; timestamp: string };

/**
 * Ends each migration: commits its work, restores the connection and writes the history row.
 * Kysely's Migrator, which kysely-ctl runs, has no hook between migrations, so the end of one is
 * recognised by the statement that records it.
 */
export class MigrationInterceptor implements StatementInterceptor {
  readonly #handle: ConnectionHandle;
  readonly #snapshot: SessionSnapshot;
  readonly #lockTable: string;
  #historyTable = quote('kysely_migration');
  /** What Kysely's Migrator found applied, less what it has reverted since. */
  #applied: HistoryRow[] = [];
  #isFirstStatement = true;

  constructor(
    handle: ConnectionHandle,
    snapshot: SessionSnapshot,
    { lockTable, lockTableSchema }: Pick<MigrationLockOptions, 'lockTable' | 'lockTableSchema'>,
  ) {
    this.#handle = handle;
    this.#snapshot = snapshot;
    this.#lockTable = (lockTableSchema ? `${quote(lockTableSchema)}.` : '') + quote(lockTable);
  }

  observe({ sql }: CompiledQuery): void {
    this.#snapshot.observe(sql);
  }

  /** Histories that were written for Kysely's own dialect have DDL in transactions. */
  commitsFirst({ sql }: CompiledQuery): boolean {
    const { kind, verb } = templateOf(sql);
    // SET and UNLOCK commit only in some cases, and so are refused as in any transaction.
    return kind === 'implicit-commit' && verb !== 'set' && verb !== 'unlock';
  }

  async execute<Row>(
    { sql, parameters }: CompiledQuery,
    run: () => Promise<QueryResult<Row>>,
  ): Promise<QueryResult<Row>> {
    const readTable = this.#isFirstStatement ? READ_HISTORY.exec(sql)?.[1] : undefined;
    this.#isFirstStatement = false;
    if (readTable) {
      const result = await run();
      this.#historyTable = readTable;
      this.#applied = [...(result.rows as HistoryRow[])];
      return result;
    }
    const { applied, reverted } = WRITE_HISTORY.exec(sql)?.groups ?? {};
    if ((applied ?? reverted) !== this.#historyTable) return run();

    const name = String(parameters[0]);
    await this.#snapshot.restore();
    const result = await run();
    if (reverted) this.#warnOfSkipped(name);
    // The mark of an unfinished migration. The history row overrules one that is left behind.
    await send(this.#handle, `delete from ${this.#lockTable} where id = ?`, name).catch(() => {});
    return result;
  }

  /** Kysely's Migrator passes over a migration without `down`, and kysely-ctl calls it undone. */
  #warnOfSkipped(reverted: string): void {
    const row = this.#applied.find(({ name }) => name === reverted);
    if (!row) return;
    const skipped = this.#applied.filter(({ timestamp }) => timestamp > row.timestamp);
    this.#applied = this.#applied.filter((each) => each !== row && !skipped.includes(each));
    for (const { name } of skipped) {
      process.emitWarning(
        `Migration "${name}" has no down function and is still applied, but the earlier ` +
          `migration "${reverted}" was reverted. Check the schema.`,
      );
    }
  }
}
