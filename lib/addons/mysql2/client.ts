import type { QueryResult } from 'kysely';
import { ConnectionHandle } from '../../dialect/connection-handle.js';
import { currentRoute, executeQuery, streamQuery } from '../../dialect/route.js';
import { TransactionClosedError } from '../../errors/transaction-errors.js';
import type { ConnectionEffect } from '../../support/sql/connection-effect.js';
import { templateOf } from '../../support/sql/template.js';
import { currentContext, runInContext } from '../../transaction/state/context.js';
import type { TransactionScope } from '../../transaction/state/transaction-scope.js';
import { warnOfReleasedEffect } from '../../transaction/statements/connection-effects.js';
import { forLayer } from './errors.js';
import { type Call, type Layer, type LayerQuery, NO_TIME_LIMITS, withTimeoutOf } from './layer.js';
import { LayerTransactions } from './layer-transactions.js';
import { assertEndsNoLostTransaction, noteLostTransaction } from './lost-transaction.js';

/** As mysql2's promise API gives it. */
export type Answer = [result: unknown, fields: unknown];

/** A read whose rows arrive in chunks. */
export interface OpenRead {
  readonly chunks: AsyncIterableIterator<QueryResult<unknown>>;
  readonly scope: TransactionScope | undefined;
}

/** Takes a read's rows. While it waits for its own reader, it must not be exclusive. */
export interface RowConsumer {
  consume(
    query: LayerQuery,
    read: OpenRead,
    setExclusive: (wanted: boolean) => void,
  ): Promise<void>;
  /** Ends the read early, if its rows have begun to arrive. */
  abandon(): void;
}

/** Where the statements of a pool or of a borrowed connection go. */
export interface Client {
  readonly layer: Layer;
  execute(call: Call): Promise<Answer>;
  /** Gives a read's rows to `consumer`. Any other statement has an answer instead. */
  stream(call: Call, consumer: RowConsumer): Promise<Answer | void>;
}

/** What the server answers to a transaction command. Some of them are never sent. */
const emptyHeader = (): object => ({
  fieldCount: 0,
  affectedRows: 0,
  insertId: 0,
  info: '',
  serverStatus: 0,
  warningStatus: 0,
  changedRows: 0,
});

const answerTo = ({ raw }: LayerQuery): Answer => [raw.result ?? emptyHeader(), raw.fields];

/** Each statement joins the current unit of work, or borrows a connection for itself. */
export class PoolClient implements Client {
  constructor(readonly layer: Layer) {}

  async execute(call: Call): Promise<Answer> {
    const { runtime } = this.layer.manager;
    try {
      const query = this.layer.compile(call, this.layer.manager.currentScope());
      await withTimeoutOf(call, () => executeQuery(currentRoute(runtime), query));
      return answerTo(query);
    } catch (error) {
      throw forLayer(error);
    }
  }

  async stream(call: Call, consumer: RowConsumer): Promise<Answer | void> {
    const query = this.layer.compile(call, this.layer.manager.currentScope());
    if (templateOf(query.sql).kind !== 'read') return this.execute(call);
    const route = withTimeoutOf(call, () => currentRoute(this.layer.manager.runtime));
    const read = { chunks: streamQuery(route, query), scope: route.scope };
    return consumer.consume(query, read, () => {});
  }
}

/**
 * What `getConnection` lends. It is a `db.connection()` that, like a mysql2 connection, takes
 * statements at any time and runs them in order.
 */
export class ConnectionClient implements Client {
  readonly layer: Layer;
  readonly #handle: ConnectionHandle;
  readonly #transactions: LayerTransactions;
  /** Steps that need the connection to themselves. A transaction has its own queue for the rest. */
  #exclusiveSteps = 0;
  readonly #waiting: (() => void)[] = [];
  #consumer: RowConsumer | undefined;
  #statements = 0;
  /** Set while the only statement so far is one that needs others on its connection. */
  #unpairedEffect: ConnectionEffect | undefined;
  #isReleased = false;

  constructor(layer: Layer) {
    this.layer = layer;
    this.#handle = new ConnectionHandle(layer.manager);
    this.#handle.isExemptFromTimeouts = currentContext().query === NO_TIME_LIMITS;
    this.#transactions = new LayerTransactions(this.#handle);
  }

  /** The scope that a statement would join now. */
  get scope(): TransactionScope | undefined {
    return this.#handle.scope;
  }

  async execute(call: Call): Promise<Answer> {
    try {
      const query = this.layer.compile(call, this.#handle.scope);
      await withTimeoutOf(call, () => this.#inOrder(() => this.#send(query)));
      return answerTo(query);
    } catch (error) {
      this.#transactions.noteFailure(error);
      throw forLayer(error);
    }
  }

  async stream(call: Call, consumer: RowConsumer): Promise<Answer | void> {
    const query = this.layer.compile(call, this.#handle.scope);
    if (templateOf(query.sql).kind === 'read') {
      return withTimeoutOf(call, () => this.#inOrder(() => this.#read(query, consumer)));
    }
    const { rollbacks } = this.#transactions;
    return this.execute(call).catch((error: unknown) => {
      // Its caller did not wait, and has rolled back. An `error` event could end the process.
      const wasCancelled = this.#transactions.rollbacks > rollbacks;
      if (!(wasCancelled && error instanceof TransactionClosedError)) throw error;
    });
  }

  /** Takes effect after the statements that came before. An open transaction is rolled back. */
  release(): void {
    if (this.#isReleased) return;
    this.#isReleased = true;
    this.#consumer?.abandon();
    void this.#inOrder(() => {
      if (this.#unpairedEffect) warnOfReleasedEffect(this.#handle.runtime, this.#unpairedEffect);
      const { ending, isOpen } = this.#transactions;
      if (isOpen && this.#statements === 1) noteLostTransaction(this.layer);
      return ending ? ending.then(() => this.#handle.release()) : this.#handle.release();
    });
  }

  #inOrder<Result>(
    step: () => Promise<Result> | undefined,
  ): Promise<Result | undefined> | undefined {
    if (this.#exclusiveSteps === 0 && this.#waiting.length === 0) return step();
    const context = currentContext();
    return new Promise((resolve) => {
      this.#waiting.push(() => resolve(runInContext(context, async () => step())));
    });
  }

  #send(query: LayerQuery): Promise<unknown> | undefined {
    const template = templateOf(query.sql);
    const isExclusive = !this.#handle.scope || this.#transactions.commitsFirst(template);
    const isFirst = ++this.#statements === 1 && isExclusive;
    if (isFirst && template.kind === 'transaction')
      assertEndsNoLostTransaction(this.layer, query.sql);
    const running = this.#transactions.execute(query, template);
    this.#unpairedEffect = isFirst && running ? template.connectionEffect : undefined;
    if (running && isExclusive) {
      this.#exclusiveSteps++;
      running.then(this.#leave, this.#leave);
    }
    return running;
  }

  /** While the reader pauses, a statement may be what it waits for. That is refused, not queued. */
  async #read(query: LayerQuery, consumer: RowConsumer): Promise<void> {
    const read = { chunks: this.#handle.streamQuery(query), scope: this.#handle.scope };
    let isExclusive = false;
    const setExclusive = (wanted: boolean): void => {
      if (wanted === isExclusive) return;
      isExclusive = wanted;
      if (wanted) this.#exclusiveSteps++;
      else this.#leave();
    };
    this.#statements++;
    this.#unpairedEffect = undefined;
    this.#consumer = consumer;
    setExclusive(true);
    try {
      await consumer.consume(query, read, setExclusive);
    } finally {
      if (this.#consumer === consumer) this.#consumer = undefined;
      setExclusive(false);
    }
  }

  readonly #leave = (): void => {
    this.#exclusiveSteps--;
    while (this.#exclusiveSteps === 0 && this.#waiting.length > 0) this.#waiting.shift()!();
  };
}
