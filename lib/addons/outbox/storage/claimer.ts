import { PinnedSource } from '../../../connection/mysql/pinned-source.js';
import type { SessionSource } from '../../../connection/mysql/session-source.js';
import { QueryError } from '../../../errors/query-errors.js';
import { createCommitId } from '../../../transaction/ledger/commit-id.js';
import { LATER, NOW } from './table.js';
import type { WorkerTable } from './worker-table.js';

/** A syntax error, and "not supported". */
const NO_SKIP_LOCKED = new Set<number | undefined>([1064, 1235]);
const IS_DUE = `dead = 0 and topic = ? and due_at <= ${NOW}`;

interface DueRow {
  readonly hex: string;
  readonly due_at: string;
}

interface LeasedRow {
  readonly hex: string;
  readonly payload: string;
  readonly trace_parent: string | null;
  readonly attempts: string;
  readonly last_error: string | null;
  readonly was_expired: '0' | '1';
}

/** A message under this worker's lease. */
export interface ClaimedMessage {
  readonly id: Buffer;
  readonly lease: Buffer;
  readonly payload: string;
  readonly traceParent: string | undefined;
  readonly attempt: number;
  readonly lastError: string | undefined;
  /** `attempt` belongs to another claim, whose lease ran out. It is to be recorded, not run. */
  readonly wasExpired: boolean;
}

export interface Claim {
  readonly messages: readonly ClaimedMessage[];
  /** Set if more may be due: the time from which the next claim can look. */
  readonly continueFrom: string | undefined;
}

export interface ClaimerSetup {
  readonly table: WorkerTable;
  readonly leaseMs: number;
  /** Ends the search for messages. */
  readonly stopping: AbortSignal;
  /** Also ends a claim that may have leased some. */
  readonly closed: AbortSignal;
  /** Repeats `work` while it fails for a reason that will pass. */
  readonly persist: <Result>(work: () => Promise<Result>) => Promise<Result>;
}

const keyOf = ({ hex }: { hex: string }): Buffer => Buffer.from(hex, 'hex');

/**
 * Finds due messages and leases them. Several workers may find the same message, but the UPDATE
 * checks again that it is due, so only one gets it. No claim relies on a lock from its search.
 */
export class Claimer {
  readonly #setup: ClaimerSetup;
  /** Until the server refuses it, as MySQL 5.7 and MariaDB before 10.6 do. */
  #skipsLocked = true;

  constructor(setup: ClaimerSetup) {
    this.#setup = setup;
  }

  /** Which of the topics have a message to claim. One query answers for all, and locks nothing. */
  async findDue(topics: readonly string[]): Promise<boolean[]> {
    const { table, stopping } = this.#setup;
    const hasDue = `exists(select 1 from ${table.name} force index (by_due) where ${IS_DUE})`;
    const sql = `select ${topics.map((_, index) => `${hasDue} as t${index}`).join()}`;
    const parameters = topics.map((topic) => Buffer.from(topic));
    const { rows } = await table.execute(sql, parameters, stopping);
    return Object.values(rows[0] as object).map((cell) => cell === '1');
  }

  /**
   * Leases up to `limit` of a topic's messages, those that have been due longest first.
   *
   * `from` passes over those that were due earlier. While a backup holds a snapshot, the index
   * keeps an entry for every message handled since, which a search from the start has to read.
   */
  async claim(topic: string, limit: number, from?: string): Promise<Claim> {
    const { table, persist } = this.#setup;
    // On one connection, a claim waits for the pool only once, and reads from the node it wrote to.
    const connection = new PinnedSource(table.source);
    try {
      const due = await this.#search(connection, topic, limit, from);
      const continueFrom = due.length === limit ? due.at(-1)!.due_at : undefined;
      if (due.length === 0) return { messages: [], continueFrom };
      const lease = this.#leaseOf(topic, due.map(keyOf));
      const messages = await lease(connection).catch(async () => {
        await connection.release();
        return persist(() => lease(table.source));
      });
      return { messages, continueFrom };
    } finally {
      await connection.release();
    }
  }

  async #search(
    source: SessionSource,
    topic: string,
    limit: number,
    from: string | undefined,
  ): Promise<DueRow[]> {
    const { table, stopping } = this.#setup;
    const skipsLocked = this.#skipsLocked;
    // SKIP LOCKED passes a message that a stalled transaction has locked, on which the UPDATE
    // would wait. Its own locks end with this statement.
    const sql =
      `select hex(id) as hex, due_at from ${table.name} force index (by_due) where ${IS_DUE} ` +
      `${from ? 'and due_at >= ? ' : ''}order by due_at limit ?` +
      (skipsLocked ? ' for update skip locked' : '');
    const parameters = [Buffer.from(topic), ...(from ? [from] : []), limit];
    try {
      return (await table.execute(sql, parameters, stopping, source)).rows as DueRow[];
    } catch (error) {
      const isUnsupported = error instanceof QueryError && NO_SKIP_LOCKED.has(error.errno);
      if (!skipsLocked || !isUnsupported) throw error;
      this.#skipsLocked = false;
      return this.#search(source, topic, limit, from);
    }
  }

  /** The result can be called again after a lost answer, and then finds what it has leased. */
  #leaseOf(topic: string, ids: Buffer[]): (source: SessionSource) => Promise<ClaimedMessage[]> {
    const { table, leaseMs, closed } = this.#setup;
    // Which of the two tokens a message gets tells whether it had a lease before.
    const [fresh, takeover] = [createCommitId(), createCommitId()];
    const byKey = `${table.name} force index (primary)`;
    const isFound = `id in (${ids.map(() => '?').join()})`;
    const update =
      `update ${byKey} set attempts = attempts + (lease is null), ` +
      `lease = if(lease is null, ?, ?), due_at = ${LATER} where ${isFound} and ${IS_DUE}`;
    const select =
      'select hex(id) as hex, payload, trace_parent, attempts, last_error, ' +
      `lease = ? as was_expired from ${byKey} where ${isFound} and lease in (?, ?)`;

    return async (source) => {
      const values = [fresh, takeover, leaseMs, ...ids, Buffer.from(topic)];
      const { numAffectedRows } = await table.execute(update, values, closed, source);
      const read = async (sql: string): Promise<unknown[]> =>
        (await table.execute(sql, [takeover, ...ids, fresh, takeover], closed, source)).rows;
      let rows = await read(select);
      // A proxy may send a plain read to a replica that lags.
      if (rows.length < Number(numAffectedRows)) rows = await read(`${select} for update`);
      return (rows as LeasedRow[]).map((row) => ({
        id: keyOf(row),
        lease: row.was_expired === '1' ? takeover : fresh,
        payload: row.payload,
        traceParent: row.trace_parent ?? undefined,
        attempt: Number(row.attempts),
        lastError: row.last_error ?? undefined,
        wasExpired: row.was_expired === '1',
      }));
    };
  }
}
