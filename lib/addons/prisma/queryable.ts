import type { Answer } from '../mysql2/client.js';
import type { Call } from '../mysql2/layer.js';
import { assertOwnContext } from './batching.js';
import { throwForPrisma } from './errors.js';
import { type Query, toTypedStatement } from './parameters.js';
import { affectedRowsOf, type ResultSet, toResultSet } from './results.js';

export const ADAPTER_NAME = 'nestjs-steady-mysql';

/** What Prisma's adapter and its transactions have in common. */
export abstract class Queryable {
  readonly provider = 'mysql';
  readonly adapterName = ADAPTER_NAME;

  queryRaw(query: Query): Promise<ResultSet> {
    return this.#send(query).then(toResultSet, throwForPrisma);
  }

  executeRaw(query: Query): Promise<number> {
    return this.#send(query).then(affectedRowsOf, throwForPrisma);
  }

  protected abstract execute(call: Call): Promise<Answer>;

  async #send(query: Query): Promise<Answer> {
    assertOwnContext();
    return await this.execute({ method: 'execute', ...toTypedStatement(query) });
  }
}
