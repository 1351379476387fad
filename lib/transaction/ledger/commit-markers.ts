import { PoolClosedError } from '../../errors/connection-errors.js';
import { DatabaseConfigError } from '../../errors/input-errors.js';
import { QueryError } from '../../errors/query-errors.js';
import { OutcomeUnknownError } from '../../errors/transaction-errors.js';
import type { Session } from '../../connection/mysql/session.js';
import type { Runtime } from '../../connection/runtime/runtime.js';
import { backoffMs } from '../../support/timing/backoff.js';
import type { CancelToken } from '../../support/timing/cancel-token.js';
import { startDeadline } from '../../support/timing/deadline-timer.js';
import { ageOfCommitId, commitIdToText, createCommitId, firstCommitIdAt } from './commit-id.js';
import { LedgerTable } from './ledger-table.js';
import { COMMIT_MARKERS } from './tables.js';

/** The share of the retention within which a missing marker counts. The rest is for clock skew. */
const TRUSTED_SHARE = 0.9;
/** A check that lands on a silent connection must leave time for another. */
const CHECK_TIMEOUT_MS = 5_000;
const NOT_SUPPORTED = 1235;

/** A row written inside each transaction, which is there afterwards exactly if that committed. */
export class CommitMarkers {
  readonly #runtime: Runtime;
  readonly #table: LedgerTable;
  readonly #retentionMs: number;
  readonly #insert: string;

  constructor(runtime: Runtime) {
    const ms = runtime.settings.transactions.markerRetentionMs;
    const keyLimit = (): Buffer => firstCommitIdAt(Date.now() - ms);
    this.#runtime = runtime;
    this.#retentionMs = ms;
    const table = (this.#table = new LedgerTable(runtime, COMMIT_MARKERS, { ms, keyLimit }));
    this.#insert = `insert into ${table.name} (id, committed, expires_at) values (?, ?, ${table.expiry})`;
  }

  /** Marks the session's open transaction, and gives the marker's id. */
  async write(session: Session, cancelToken: CancelToken): Promise<Buffer> {
    const id = createCommitId();
    const statement = this.#table.statement(this.#insert, [id, 1]);
    await this.#table.use(() => session.execute(statement, cancelToken));
    return id;
  }

  /** Whether the marked transaction committed. It keeps asking until `retry.deadlineMs`. */
  async resolve(id: Buffer): Promise<boolean> {
    const { settings, events, gate } = this.#runtime;
    const commitId = commitIdToText(id);
    const deadline = new AbortController();
    const { signal } = deadline;
    const cancelDeadline = startDeadline(settings.retry.deadlineMs, () => deadline.abort());
    let committed: boolean | undefined;
    let cause: unknown;
    for (let tries = 0; committed === undefined && !signal.aborted; tries++) {
      try {
        if (tries > 0) await gate.pause(backoffMs(tries, 10, 500), signal);
        committed = await this.#fenceAndRead(id, signal);
      } catch (error) {
        cause = signal.aborted ? (cause ?? error) : error;
        if (error instanceof PoolClosedError || error instanceof DatabaseConfigError) break;
      }
    }
    cancelDeadline();

    if (committed === undefined) {
      throw new OutcomeUnknownError('The commit could not be looked up', { cause, commitId });
    }
    // The marker of an old commit has been pruned, so a fence in its place proves nothing.
    if (!committed && ageOfCommitId(id) > this.#retentionMs * TRUSTED_SHARE) {
      throw new OutcomeUnknownError('The commit is too old to look up (markerRetentionMs)');
    }
    events.emit({ type: 'commit-verified', commitId, committed });
    return committed;
  }

  /**
   * A plain read would miss a COMMIT that is still on its way. An insert of the same key waits for
   * the old transaction to end; and in a cluster, where it cannot wait, only one of the two commits.
   * So afterwards there is exactly one row, and it is the answer for good.
   */
  async #fenceAndRead(id: Buffer, signal: AbortSignal): Promise<boolean | undefined> {
    const table = this.#table;
    const ask = async (sql: string, parameters: unknown[]): Promise<unknown[]> => {
      const statement = { ...table.statement(sql, parameters, CHECK_TIMEOUT_MS), signal };
      return (await table.use(() => table.executeAlone(statement, this.#runtime.source))).rows;
    };
    const read = async (): Promise<boolean | undefined> => {
      const select = `select committed from ${table.name} where id = ?`;
      // Under READ UNCOMMITTED, a read without a lock would see a marker that is never committed.
      const [row] = await ask(`${select} lock in share mode`, [id]).catch((error: unknown) => {
        // TiDB has neither shared locks nor that isolation level.
        if (error instanceof QueryError && error.errno === NOT_SUPPORTED) return ask(select, [id]);
        throw error;
      });
      return row === undefined
        ? undefined
        : Number((row as { committed: unknown }).committed) === 1;
    };
    // Reading first also finds a commit on a server that now takes no writes.
    const known = await read();
    if (known !== undefined) return known;
    await ask(`${this.#insert} on duplicate key update id = id`, [id, 0]);
    return read();
  }
}
