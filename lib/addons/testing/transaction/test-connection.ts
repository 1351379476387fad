import { randomUUID } from 'node:crypto';
import type { QueryResult } from 'kysely';
import { profileFor } from '../../../connection/mysql/profile.js';
import type { Session } from '../../../connection/mysql/session.js';
import { reasonOf } from '../../../errors/migration-error.js';
import { QueryError } from '../../../errors/query-errors.js';
import { TransactionClosedError } from '../../../errors/transaction-errors.js';
import { internalStatement, type Statement } from '../../../support/sql/statement.js';
import { CancelToken } from '../../../support/timing/cancel-token.js';
import { runAgain } from './run-again.js';
import type { RealConnection } from './shared-connection.js';

// With no lasting snapshot it can use a table made meanwhile, such as the commit markers'. With
// no gap locks, test files that share a database get in each other's way less.
const MODE = { isolationLevel: 'read committed' } as const;

const MYSQL_TEMPORARY_TABLE_IN_XA = 4091;
const NOT_ROLLED_BACK_WARNING = '1196';

/**
 * The connection of a test transaction. Within XA the server itself refuses to commit, also for DDL
 * that a procedure hides. But MySQL allows no temporary table there, so at the first one the test's
 * work is moved to a plain transaction.
 */
export class TestConnection implements RealConnection {
  readonly server: Session['server'];
  readonly facts: Session['facts'];
  readonly #session: Session;
  #xid: string | undefined;
  /** All that has changed the transaction, while it may still have to move. */
  #steps: (() => Promise<unknown>)[] | undefined;

  constructor(session: Session) {
    this.server = session.server;
    this.facts = session.facts;
    this.#session = session;
  }

  get inTransaction(): boolean {
    return this.#session.inTransaction;
  }

  async begin(): Promise<void> {
    // With autocommit off, nothing is committed even after the server has ended the transaction.
    await this.#session.begin(MODE, profileFor(MODE), false, new CancelToken());
    const xid = `'${randomUUID()}'`;
    try {
      await this.#session.control(`xa start ${xid}`);
      this.#xid = xid;
      if (this.facts.flavour !== 'mariadb') this.#steps = [];
    } catch (error) {
      if (!(error instanceof QueryError)) throw error;
      await this.#session.control('begin');
    }
  }

  async rollback(): Promise<void> {
    const xid = this.#xid;
    this.#xid = undefined;
    if (xid) await this.#session.control(`xa end ${xid}`);
    await this.#session.control(xid ? `xa rollback ${xid}` : 'rollback');
  }

  async control(text: string): Promise<void> {
    await this.#session.control(text);
    this.#steps?.push(() => this.#session.control(text));
  }

  async execute(statement: Statement): Promise<QueryResult<unknown>> {
    let result: QueryResult<unknown>;
    try {
      result = await this.#withInsertId(statement, await this.#session.execute(statement));
    } catch (error) {
      const steps = this.#steps;
      const needsPlain = error instanceof QueryError && error.errno === MYSQL_TEMPORARY_TABLE_IN_XA;
      if (!steps || !needsPlain) throw error;
      this.#steps = undefined;
      await this.#moveToPlainTransaction(steps);
      return this.execute(statement);
    }
    const { mayStore, dirtyState } = statement.template;
    if (mayStore || dirtyState !== 'none') {
      this.#steps?.push(async () => {
        const again = await runAgain(this.#session, statement, result.insertId);
        if (again.numAffectedRows === result.numAffectedRows) return;
        throw new Error('A statement changed other rows when it ran again.');
      });
    }
    return result;
  }

  /** With RETURNING the server sends no insert id, which is needed to run the statement again. */
  async #withInsertId(
    { template }: Statement,
    result: QueryResult<unknown>,
  ): Promise<QueryResult<unknown>> {
    const isInsert = template.verb === 'insert' || template.verb === 'replace';
    if (!isInsert || result.rows.length === 0) return result;
    const [row] = await this.#read<{ id: string }>('select last_insert_id() as id');
    return Number(row?.id) > 0 ? { ...result, insertId: BigInt(row!.id) } : result;
  }

  /** After a failure no transaction is open, which ends the test transaction. */
  async #moveToPlainTransaction(steps: readonly (() => Promise<unknown>)[]): Promise<void> {
    try {
      await this.rollback();
      const warnings = await this.#read<{ Code: string }>('show warnings');
      if (warnings.some(({ Code }) => Code === NOT_ROLLED_BACK_WARNING)) {
        throw new Error('A table without transactions would get its writes twice.');
      }
      await this.#session.control('begin');
      for (const step of steps) await step();
    } catch (cause) {
      await this.rollback().catch(() => {});
      throw new TransactionClosedError(
        "The test transaction is lost: to use a temporary table on MySQL, the test's earlier " +
          `writes must run again. ${reasonOf(cause)} Create the table before the first write.`,
      );
    }
  }

  async #read<Row>(text: string): Promise<Row[]> {
    const { rows } = await this.#session.execute(internalStatement(text, [], 30_000));
    return rows as Row[];
  }
}
