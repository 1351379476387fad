import type { Answer, Client, ConnectionClient } from './client.js';
import { SharedApi } from './shared-api.js';

interface CallbackConnection {
  promise(): PromiseConnection;
}

interface CallbackPool {
  borrow(): CallbackConnection;
  end(callback: () => void): void;
}

abstract class PromiseApi extends SharedApi {
  query(input: unknown, values?: unknown): Promise<Answer> {
    return this.client.execute({ method: 'query', input, values });
  }

  execute(input: unknown, values?: unknown): Promise<Answer> {
    return this.client.execute({ method: 'execute', input, values });
  }
}

/** mysql2/promise's `PoolConnection`. */
export class PromiseConnection extends PromiseApi {
  constructor(
    protected readonly client: ConnectionClient,
    readonly connection: CallbackConnection,
  ) {
    super();
  }

  async beginTransaction(): Promise<void> {
    await this.query('begin');
  }

  async commit(): Promise<void> {
    await this.query('commit');
  }

  async rollback(): Promise<void> {
    await this.query('rollback');
  }

  async ping(): Promise<void> {
    await this.query('select 1');
  }

  async connect(): Promise<void> {}

  release(): void {
    this.client.release();
  }

  destroy(): void {
    this.release();
  }

  async end(): Promise<void> {
    this.release();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.end();
  }
}

/** mysql2/promise's `Pool`. */
export class PromisePool extends PromiseApi {
  constructor(
    protected readonly client: Client,
    readonly pool: CallbackPool,
  ) {
    super();
    this.refusePoolEvents();
  }

  async getConnection(): Promise<PromiseConnection> {
    return this.pool.borrow().promise();
  }

  releaseConnection(connection: PromiseConnection): void {
    connection.release();
  }

  end(): Promise<void> {
    return new Promise((resolve) => this.pool.end(() => resolve()));
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.end();
  }
}
