import type { CompiledQuery, MigrationLockOptions, QueryResult } from 'kysely';
import { MigrationError, reasonOf } from '../../errors/migration-error.js';
import { templateOf } from '../../support/sql/template.js';
import type { StatementInterceptor } from '../connection-handle.js';
import type { MigrationLock } from './lock.js';

/** The first statement of Kysely's Migrator under the lock. It shows where the history is kept. */
const READ_HISTORY = /^select `name`, `timestamp` from (`.+`)$/;
const WRITE_HISTORY =
  /^insert into (?<applied>`.+`) \(`name`, `timestamp`\) values \(\?, \?\)$|^delete from (?<reverted>`.+`) where `name` = \?$/;

type HistoryRow = { name: string; timestamp: string };

const quote = (name: string): string => `\`${name.replaceAll('`', '``')}\``;

/**
 * Ends each migration: commits its work and its history row, then moves to a clean connection.
 * Kysely's Migrator, which kysely-ctl runs, has no hook between migrations, so the end of one is
 * recognised by the statement that records it.
 */
export class MigrationInterceptor implements StatementInterceptor {
  readonly #lock: MigrationLock;
  readonly #lockTable: string;
  #historyTable = quote('kysely_migration');
  /** What Kysely's Migrator found applied, less what it has reverted since. */
  #applied: HistoryRow[] = [];
  #isFirstStatement = true;
  /** A statement is known to have changed the connection's state. */
  #isDirty = false;
  #mayHaveChangedDatabase = false;
  #refusal: MigrationError | undefined;

  constructor(
    lock: MigrationLock,
    { lockTable, lockTableSchema }: Pick<MigrationLockOptions, 'lockTable' | 'lockTableSchema'>,
  ) {
    this.#lock = lock;
    this.#lockTable = (lockTableSchema ? `${quote(lockTableSchema)}.` : '') + quote(lockTable);
  }

  admit({ sql }: CompiledQuery): void {
    if (this.#refusal) throw this.#refusal;
    const { dirtyState } = templateOf(sql);
    this.#isDirty ||= dirtyState !== 'none';
    this.#mayHaveChangedDatabase ||= dirtyState === 'lasting';
  }

  async execute<Row>(
    { sql, parameters }: CompiledQuery,
    send: () => Promise<QueryResult<Row>>,
  ): Promise<QueryResult<Row>> {
    const readTable = this.#isFirstStatement ? READ_HISTORY.exec(sql)?.[1] : undefined;
    this.#isFirstStatement = false;
    if (readTable) {
      const result = await send();
      this.#historyTable = readTable;
      this.#applied = [...(result.rows as HistoryRow[])];
      return result;
    }
    const { applied, reverted } = WRITE_HISTORY.exec(sql)?.groups ?? {};
    if ((applied ?? reverted) !== this.#historyTable) return send();

    const name = String(parameters[0]);
    if (this.#isDirty) await this.#commitAndReturnToDatabase();
    const result = await send();
    if (reverted) this.#warnOfSkipped(name);
    // The mark of an unfinished migration. The history row overrules one that is left behind.
    await this.#lock.send(`delete from ${this.#lockTable} where id = ?`, name).catch(() => {});
    await this.#cleanConnection(name);
    return result;
  }

  async #commitAndReturnToDatabase(): Promise<void> {
    const lock = this.#lock;
    // Turning autocommit on commits. Unlike COMMIT, it does not depend on completion_type.
    await lock.send('set autocommit = 0');
    await lock.send('set autocommit = 1');
    await lock.send('unlock tables');
    if (this.#mayHaveChangedDatabase && lock.defaultDatabase !== undefined) {
      await lock.send(`use ${quote(lock.defaultDatabase)}`);
    }
  }

  /** The migration is committed by now, so a failure here stops only the next one. */
  async #cleanConnection(name: string): Promise<void> {
    const countApplied = (): Promise<string | undefined> =>
      this.#lock.send(`select count(*) as answer from ${this.#historyTable}`);
    // A connection that shows no change is replaced too, since a trigger can hide one. But it may
    // stay where no second connection is to be had.
    let canStay = !this.#isDirty;
    try {
      const before = await countApplied();
      await this.#lock.moveToCleanConnection(() => (canStay = false));
      // Version 0.1 does not know the reservation, and could have taken the lock in between.
      if ((await countApplied()) !== before) throw new Error('Another process has run migrations.');
    } catch (cause) {
      if (!canStay) {
        this.#refusal = new MigrationError(
          `The run could not go on with a clean connection after "${name}": ${reasonOf(cause)}`,
          { cause },
        );
      }
    }
    this.#isDirty = this.#mayHaveChangedDatabase = false;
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
