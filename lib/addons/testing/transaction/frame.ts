import type { QueryResult } from 'kysely';
import type { Statement } from '../../../support/sql/statement.js';
import { tokenize } from '../../../support/sql/tokenize.js';
import { runAgain, type StatementRunner } from './run-again.js';

interface Write {
  readonly statement: Statement;
  readonly insertId: bigint | undefined;
  /** Inner work has committed it, so it must outlast this frame's rollback. */
  readonly isCommitted: boolean;
}

interface Savepoint {
  /** The name on the server, where all frames share one namespace. */
  readonly name: string;
  readonly writesBefore: number;
}

/** What a frame needs of the connection. The caller has the turn. */
export interface FrameHost {
  readonly link: StatementRunner;
  newSavepointName(): string;
  lose(what: string, cause: unknown): Error;
}

/** One transaction of the app, played by a savepoint. */
export class Frame {
  /** Identifies the app's transaction. */
  readonly owner: object;
  readonly #host: FrameHost;
  readonly #start: Savepoint;
  readonly #savepoints = new Map<string, Savepoint>();
  readonly #writes: Write[] = [];

  constructor(host: FrameHost, owner: object) {
    this.owner = owner;
    this.#host = host;
    this.#start = this.#newSavepoint();
  }

  begin(): Promise<void> {
    return this.#host.link.control(`savepoint ${this.#start.name}`);
  }

  noteWrite(statement: Statement, { insertId }: QueryResult<unknown>, isCommitted: boolean): void {
    this.#writes.push({ statement, insertId, isCommitted });
  }

  /** Runs SAVEPOINT, ROLLBACK TO or RELEASE SAVEPOINT for the app. */
  async runSavepointCommand(sql: string): Promise<void> {
    const tokens = tokenize(sql).filter(({ value }) => value !== ';');
    const verb = tokens[0]!.value;
    const { start, end } = tokens.at(-1)!;
    const name = sql.slice(start, end).replaceAll('`', '').toLowerCase();
    if (verb === 'savepoint') this.#savepoints.set(name, this.#newSavepoint());
    const savepoint = this.#savepoints.get(name);
    // The server knows no such name either, and says so.
    if (!savepoint) return this.#host.link.control(sql);
    if (verb === 'rollback') return this.#rollBackTo(savepoint);
    const command = verb === 'release' ? 'release savepoint' : verb;
    return this.#host.link.control(`${command} ${savepoint.name}`);
  }

  async end(verb: 'commit' | 'rollback', outer: Frame | undefined): Promise<void> {
    if (verb === 'rollback') await this.#rollBackTo(this.#start);
    await this.#host.link.control(`release savepoint ${this.#start.name}`);
    if (!outer) return;
    for (const write of this.#writes) outer.#writes.push({ ...write, isCommitted: true });
  }

  #newSavepoint(): Savepoint {
    return { name: this.#host.newSavepointName(), writesBefore: this.#writes.length };
  }

  async #rollBackTo({ name, writesBefore }: Savepoint): Promise<void> {
    await this.#host.link.control(`rollback to ${name}`);
    for (const write of this.#writes.splice(writesBefore)) {
      if (write.isCommitted) await this.#redo(write);
    }
  }

  /** A savepoint cannot spare what RequiresNew or NotSupported wrote inside it. */
  async #redo(write: Write): Promise<void> {
    try {
      await runAgain(this.#host.link, write.statement, write.insertId);
    } catch (error) {
      const what =
        'a write under RequiresNew or NotSupported depends on a transaction that rolled back';
      throw this.#host.lose(what, error);
    }
    this.#writes.push(write);
  }
}
