import { type Client, ConnectionClient, PoolClient } from './client.js';
import { notSupported } from './errors.js';
import type { Call, Layer } from './layer.js';
import { PromiseConnection, PromisePool } from './promise-api.js';
import { QueryEvents } from './query-events.js';
import { SharedApi } from './shared-api.js';

type Callback = (error: unknown, result?: unknown, fields?: unknown) => void;

const RESOLVED = Promise.resolve();

// Callbacks are called from promises, so they run in their caller's unit of work.
abstract class CallbackApi extends SharedApi {
  query(input: unknown, values?: unknown, callback?: Callback): QueryEvents | undefined {
    return this.#start('query', input, values, callback);
  }

  execute(input: unknown, values?: unknown, callback?: Callback): QueryEvents | undefined {
    return this.#start('execute', input, values, callback);
  }

  #start(
    method: Call['method'],
    input: unknown,
    values: unknown,
    callback: Callback | undefined,
  ): QueryEvents | undefined {
    if (typeof values === 'function')
      return this.#start(method, input, undefined, values as Callback);
    const call = { method, input, values };
    if (!callback) return new QueryEvents(this.client, call);
    this.client.execute(call).then(([result, fields]) => callback(null, result, fields), callback);
    return undefined;
  }
}

/** mysql2's `PoolConnection`. It takes a real connection only at its first statement. */
export class CallbackConnection extends CallbackApi {
  readonly client: ConnectionClient;
  #promise: PromiseConnection | undefined;

  constructor(layer: Layer) {
    super();
    this.client = new ConnectionClient(layer);
  }

  promise(): PromiseConnection {
    return (this.#promise ??= new PromiseConnection(this.client, this));
  }

  beginTransaction(callback?: Callback): void {
    this.query('begin', callback);
  }

  commit(callback?: Callback): void {
    this.query('commit', callback);
  }

  rollback(callback?: Callback): void {
    this.query('rollback', callback);
  }

  ping(callback?: Callback): void {
    this.query('select 1', (error: unknown) => callback?.(error));
  }

  connect(callback?: Callback): void {
    void RESOLVED.then(() => callback?.(null));
  }

  release(): void {
    this.client.release();
  }

  destroy(): void {
    this.release();
  }

  end(callback?: Callback): void {
    this.release();
    void RESOLVED.then(() => callback?.(null));
  }

  [Symbol.dispose](): void {
    this.release();
  }
}

/** mysql2's `Pool`. It holds nothing, so ending it closes nothing. */
export class CallbackPool extends CallbackApi {
  /** Knex needs the database's name, and apps report the pool's size. */
  readonly config: { readonly database: string | undefined; readonly connectionLimit: number };
  protected readonly client: Client;
  readonly #beforeEnd: () => Promise<void>;
  #promise: PromisePool | undefined;

  constructor(layer: Layer, beforeEnd = (): Promise<void> => RESOLVED) {
    super();
    const { endpoints, pool } = layer.manager.runtime.settings;
    this.config = { database: endpoints[0].database, connectionLimit: pool.max };
    this.client = new PoolClient(layer);
    this.#beforeEnd = beforeEnd;
    this.refusePoolEvents();
  }

  promise(): PromisePool {
    return (this.#promise ??= new PromisePool(this.client, this));
  }

  borrow(): CallbackConnection {
    return new CallbackConnection(this.client.layer);
  }

  getConnection(callback: Callback): void {
    if (typeof callback !== 'function') {
      throw notSupported('getConnection without a callback', 'use promise().getConnection()');
    }
    const connection = this.borrow();
    void RESOLVED.then(() => callback(null, connection));
  }

  releaseConnection(connection: CallbackConnection): void {
    connection.release();
  }

  end(callback?: Callback): void {
    void this.#beforeEnd().then(() => callback?.(undefined));
  }
}
