import type { SessionSource } from '../../../connection/mysql/session-source.js';
import { QueryError } from '../../../errors/query-errors.js';
import { commit } from '../../../transaction/commit.js';
import { createCommitId } from '../../../transaction/ledger/commit-id.js';
import type { InternalTable } from '../../../transaction/ledger/internal-table.js';
import { Limits } from '../../../transaction/limits.js';
import { TransactionScope } from '../../../transaction/state/transaction-scope.js';
import { Transaction } from '../../../transaction/state/transaction.js';
import { executeInScope } from '../../../transaction/statements/transaction-statement.js';
import type { TransactionManager } from '../../../transaction/transaction-manager.js';
import { LATER, NOW } from './table.js';

/** A syntax error, and "not supported". */
const NO_SKIP_LOCKED = new Set<number | undefined>([1064, 1235]);
const FALLBACK_LOCK_TIMEOUT_MS = 1_000;
const IS_DUE = `dead = 0 and topic = ? and due_at <= ${NOW}`;
const COLUMNS = 'hex(id) as hex, payload, trace_parent, attempts, lease is not null as leased';

interface Row {
  readonly hex: string;
  readonly payload: string;
  readonly trace_parent: string | null;
  readonly attempts: string;
  readonly leased: '0' | '1';
}

type Execute = (sql: string, parameters: unknown[]) => Promise<unknown[]>;

/** A message under this worker's lease. */
export interface ClaimedMessage {
  readonly id: Buffer;
  readonly lease: Buffer;
  readonly payload: string;
  readonly traceParent: string | undefined;
  readonly attempt: number;
  /**
   * Only a `new` attempt may run. `expired` is another claim's attempt, whose lease ran out.
   * `unconfirmed` comes from a claim whose COMMIT had no answer.
   */
  readonly state: 'new' | 'expired' | 'unconfirmed';
}

export interface ClaimerSetup {
  readonly manager: TransactionManager;
  readonly table: InternalTable;
  readonly source: SessionSource;
  readonly leaseMs: number;
  /** Ends the looks and claims that are running. */
  readonly signal?: AbortSignal;
}

const keyOf = ({ hex }: Pick<Row, 'hex'>): Buffer => Buffer.from(hex, 'hex');
const placeholders = (values: readonly unknown[]): string => values.map(() => '?').join();

/** Finds due messages and leases them. */
export class Claimer {
  readonly #setup: ClaimerSetup;
  /** Until the server refuses it, as MySQL 5.7 and MariaDB before 10.6 do. */
  #skipsLocked = true;

  constructor(setup: ClaimerSetup) {
    this.#setup = setup;
  }

  /** Which of the topics have a message to claim. One query answers for all, and locks nothing. */
  async findDue(topics: readonly string[]): Promise<boolean[]> {
    const { table, source, signal } = this.#setup;
    const hasDue = `exists(select 1 from ${table.name} force index (by_due) where ${IS_DUE})`;
    const sql = `select ${topics.map((_, index) => `${hasDue} as t${index}`).join()}`;
    const parameters = topics.map((topic) => Buffer.from(topic));
    const statement = { ...table.statement(sql, parameters), signal };
    const { rows } = await table.use(() => table.executeAlone(statement, source));
    return Object.values(rows[0] as object).map((cell) => cell === '1');
  }

  /** Leases up to `limit` of a topic's messages, those that have been due longest first. */
  async claim(topic: string, limit: number): Promise<ClaimedMessage[]> {
    const skipsLocked = this.#skipsLocked;
    try {
      return await this.#setup.table.use(() => this.#claim(Buffer.from(topic), limit, skipsLocked));
    } catch (error) {
      if (!skipsLocked || !(error instanceof QueryError && NO_SKIP_LOCKED.has(error.errno))) {
        throw error;
      }
      this.#skipsLocked = false;
      return this.claim(topic, limit);
    }
  }

  /** It is no unit of work, so the app's metrics and traces do not show it. */
  async #claim(topic: Buffer, limit: number, skipsLocked: boolean): Promise<ClaimedMessage[]> {
    const { manager, table, source, leaseMs, signal } = this.#setup;
    const transaction = new Transaction({
      runtime: manager.runtime,
      markers: manager.markers,
      source,
      options: {
        // It takes no gap locks, so no insert waits for a claim.
        isolationLevel: 'read committed',
        lockTimeoutMs: skipsLocked ? undefined : FALLBACK_LOCK_TIMEOUT_MS,
        verifyCommit: false,
      },
      unitId: undefined,
      suspended: undefined,
      attempt: undefined,
    });
    const scope = TransactionScope.outermost(transaction);
    const limits = new Limits(transaction, 0, signal);
    const execute: Execute = async (sql, parameters) =>
      (await executeInScope(scope, table.statement(sql, parameters))).rows;
    const lease = createCommitId();
    let rows: Row[] = [];
    try {
      rows = await this.#lockDue(execute, topic, limit, skipsLocked);
      if (rows.length > 0) {
        await execute(
          `update ${table.name} force index (primary) set attempts = attempts + (lease is null), ` +
            `lease = ?, due_at = ${LATER} where id in (${placeholders(rows)})`,
          [lease, leaseMs, ...rows.map(keyOf)],
        );
      }
      await commit(transaction, Infinity);
    } catch (error) {
      await transaction.rollback();
      if (!transaction.unknownOutcome) throw error;
    } finally {
      limits.clear();
    }
    return rows.map((row) => {
      const state = row.leased === '1' ? 'expired' : 'new';
      return {
        id: keyOf(row),
        lease,
        payload: row.payload,
        traceParent: row.trace_parent ?? undefined,
        attempt: Number(row.attempts) + (state === 'new' ? 1 : 0),
        state: transaction.unknownOutcome ? 'unconfirmed' : state,
      };
    });
  }

  async #lockDue(execute: Execute, topic: Buffer, limit: number, skips: boolean): Promise<Row[]> {
    const { name } = this.#setup.table;
    const due = `from ${name} force index (by_due) where ${IS_DUE} order by due_at limit ?`;
    if (skips) {
      const sql = `select ${COLUMNS} ${due} for update skip locked`;
      return (await execute(sql, [topic, limit])) as Row[];
    }
    // Locking the range would wait for the app's open transactions. A plain read passes them.
    const keys = ((await execute(`select hex(id) as hex ${due}`, [topic, limit])) as Row[]).map(
      keyOf,
    );
    if (keys.length === 0) return [];
    return (await execute(
      `select ${COLUMNS} from ${name} force index (primary) ` +
        `where id in (${placeholders(keys)}) and ${IS_DUE} for update`,
      [...keys, topic],
    )) as Row[];
  }
}
