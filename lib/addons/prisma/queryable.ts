import type { Answer } from '../mysql2/client.js';
import type { Call } from '../mysql2/layer.js';
import { assertOwnContext } from './batching.js';
import { throwForPrisma } from './errors.js';
import {
  affectedRowsOf,
  type ArgumentType,
  type ResultSet,
  toParameter,
  toResultSet,
} from './values.js';

export const ADAPTER_NAME = 'nestjs-steady-mysql';

interface Query {
  readonly sql: string;
  readonly args: readonly unknown[];
  readonly argTypes: readonly ArgumentType[];
}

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

  async #send({ sql, args, argTypes }: Query): Promise<Answer> {
    assertOwnContext();
    const values = args.map((value, index) => toParameter(value, argTypes[index]!));
    return await this.execute({ method: 'execute', input: sql, values });
  }
}
