import type { QueryResult } from 'kysely';
import { ConnectionError } from '../../../errors/connection-errors.js';
import { StatementRefusedError } from '../../../errors/input-errors.js';
import { ReadOnlyError } from '../../../errors/query-errors.js';
import { PLAIN, type Profile, type TransactionMode } from '../../../connection/mysql/profile.js';
import type { RowStream } from '../../../connection/mysql/row-stream.js';
import type { Session } from '../../../connection/mysql/session.js';
import type { Statement } from '../../../support/sql/statement.js';
import { templateOf } from '../../../support/sql/template.js';
import type { CancelToken } from '../../../support/timing/cancel-token.js';
import { now } from '../../../support/timing/clock.js';
import { BufferedStream } from './buffered-stream.js';
import { Frame } from './frame.js';
import type { SharedConnection } from './shared-connection.js';

/**
 * What a borrower takes for a connection of its own. Interruptions end its wait for a turn, but
 * never reach the real connection, where they would end the test's transaction.
 */
export class StandInSession implements Pick<Session, keyof Session> {
  readonly facts: Session['facts'];
  readonly server: Session['server'];
  readonly keepaliveLimitMs = Infinity;
  readonly autocommits = true;
  readonly dirtyState = 'none';
  profile = PLAIN;
  isReliedOn = false;
  wasReclaimed = false;
  isOpen = true;
  sentAt = now();
  readonly #connection: SharedConnection;
  /** The transactions that the borrower runs inside of, and that may be waiting for it. */
  readonly #around: ReadonlySet<object>;
  #frame: Frame | undefined;
  #isReadOnly = false;

  constructor(connection: SharedConnection, around: ReadonlySet<object>) {
    this.facts = connection.link.facts;
    this.server = connection.link.server;
    this.#connection = connection;
    this.#around = around;
  }

  get inTransaction(): boolean {
    return this.#frame !== undefined;
  }

  async execute(statement: Statement, cancelToken?: CancelToken): Promise<QueryResult<unknown>> {
    const { link, frames } = this.#connection;
    const { kind, mayStore } = statement.template;
    if (link.refusal && !statement.isInternal) throw new StatementRefusedError(link.refusal);
    this.#admit(statement);
    return this.#inTurn(cancelToken, async () => {
      if (kind === 'savepoint') {
        await this.#frame!.runSavepointCommand(statement.sql);
        return { rows: [] };
      }
      const result = await link.execute(statement);
      if (mayStore) frames.at(-1)?.noteWrite(statement, result, !this.#frame);
      return result;
    });
  }

  stream(statement: Statement, chunkSize: number, cancelToken?: CancelToken): RowStream {
    const stream: Pick<RowStream, keyof RowStream> = new BufferedStream(
      this.execute(statement, cancelToken),
      chunkSize,
    );
    return stream as RowStream;
  }

  endStream(stream: RowStream): Promise<void> {
    return stream.ended;
  }

  control(text: string, cancelToken?: CancelToken): Promise<void> {
    return this.#inTurn(cancelToken, () =>
      this.#frame && templateOf(text).kind === 'savepoint'
        ? this.#frame.runSavepointCommand(text)
        : this.#connection.link.control(text),
    );
  }

  convert(profile: Profile): undefined {
    this.profile = profile;
  }

  begin(mode: TransactionMode, profile: Profile, _: boolean, owner: CancelToken): Promise<void> {
    this.profile = profile;
    return this.#inTurn(owner, async () => {
      const frame = new Frame(this.#connection, owner);
      await frame.begin();
      this.#connection.frames.push((this.#frame = frame));
      this.#isReadOnly = mode.readOnly === true;
      // It was closed while the savepoint was on its way.
      if (!this.isOpen) await this.#endFrame('rollback');
    });
  }

  async end(verb: 'commit' | 'rollback'): Promise<void> {
    if (this.#frame) await this.#inTurn(undefined, () => this.#endFrame(verb));
  }

  transactionEnded(): void {}

  async check(): Promise<void> {}

  async clean(): Promise<boolean> {
    return true;
  }

  /** As on a real connection, this rolls back what is open. */
  close(): void {
    const frame = this.#frame;
    if (this.isOpen && frame) {
      const claim = { mayJoin: (top: Frame) => top === frame, isCleanUp: true };
      // A failure ends the shared connection, and so reaches whoever comes next.
      this.#connection.use(claim, () => this.#endFrame('rollback')).catch(() => {});
    }
    this.isOpen = false;
  }

  #admit({ template: { kind, verb } }: Statement): void {
    if (
      kind === 'implicit-commit' ||
      kind === 'transaction' ||
      (kind === 'savepoint' && !this.#frame)
    ) {
      throw new StatementRefusedError(
        `This ${verb.toUpperCase()} statement would commit or undo the test's own transaction. ` +
          'Run it before beginTestTransaction, or test it without one.',
      );
    }
    if (kind === 'write' && this.#frame && this.#isReadOnly) {
      throw new ReadOnlyError('Cannot write in a transaction that is declared read-only.', {
        code: 'ER_CANT_EXECUTE_IN_READ_ONLY_TRANSACTION',
        errno: 1792,
        sqlState: '25006',
      });
    }
  }

  #inTurn<Result>(
    cancelToken: CancelToken | undefined,
    work: () => Promise<Result>,
  ): Promise<Result> {
    const mayJoin = (top: Frame): boolean =>
      this.#frame ? top === this.#frame : this.#around.has(top.owner);
    return this.#connection.use({ mayJoin, cancelToken }, () => {
      if (!this.isOpen) throw new ConnectionError('The database connection was closed.');
      this.sentAt = now();
      return work();
    });
  }

  async #endFrame(verb: 'commit' | 'rollback'): Promise<void> {
    const { frames } = this.#connection;
    const frame = this.#frame;
    if (!frame) return;
    this.#frame = undefined;
    frames.pop();
    await frame.end(verb, frames.at(-1)).catch((error: unknown) => {
      throw this.#connection.lose(`a transaction could not ${verb}`, error);
    });
  }
}
