import type { Database } from '../../dialect/database.js';
import { DirectExecutor } from '../../dialect/executor.js';
import { DatabaseConfigError } from '../../errors/input-errors.js';
import { currentContext, EMPTY_CONTEXT, runInContext } from '../../transaction/state/context.js';
import { type Answer, PoolClient } from '../mysql2/client.js';
import { type Call, Layer } from '../mysql2/layer.js';
import { throwForPrisma } from './errors.js';
import { ADAPTER_NAME, Queryable } from './queryable.js';
import { PrismaTransaction } from './transaction.js';
import { RESULT_OPTIONS } from './results.js';

/** The value for the `adapter` option of `PrismaClient`. */
export interface PrismaAdapter {
  /** It must be the `provider` of the schema too. */
  readonly provider: 'mysql';
  /** The name of this package. */
  readonly adapterName: string;
  /** Called by Prisma. The result's type is left open, so that it fits each version's own. */
  connect(): Promise<never>;
}

class ConnectedAdapter extends Queryable {
  readonly #client: PoolClient;
  readonly #supportsRelationJoins: boolean;

  constructor(client: PoolClient, supportsRelationJoins: boolean) {
    super();
    this.#client = client;
    this.#supportsRelationJoins = supportsRelationJoins;
  }

  async startTransaction(isolationLevel?: string): Promise<PrismaTransaction> {
    try {
      return new PrismaTransaction(this.#client.layer, isolationLevel);
    } catch (error) {
      throwForPrisma(error);
    }
  }

  getConnectionInfo(): { supportsRelationJoins: boolean } {
    return { supportsRelationJoins: this.#supportsRelationJoins };
  }

  /** The pool belongs to `DatabaseModule`, and stays open. */
  async dispose(): Promise<void> {}

  protected execute(call: Call): Promise<Answer> {
    return this.#client.execute(call);
  }
}

/** All of the first callers wait for this, so it must not depend on the transaction of one. */
async function serverVersion(client: PoolClient): Promise<string> {
  // A caller that holds a connection may hold the last one.
  const session = client.layer.manager.currentScope()?.transaction.session;
  if (session) return session.facts.variables.get('version') ?? '';
  const { admitted } = currentContext();
  const [rows] = await runInContext({ ...EMPTY_CONTEXT, admitted }, () =>
    client.execute({ method: 'query', input: 'select version()', values: undefined }),
  );
  return (rows as [[string]])[0][0];
}

/** Prisma's `relationJoins` needs LATERAL, which MySQL has from 8.0.14 and MariaDB lacks. */
function hasLateralJoins(version: string): boolean {
  const isRecent = version.localeCompare('8.0.14', 'en', { numeric: true }) >= 0;
  return isRecent && !/mariadb/i.test(version);
}

const layers = new WeakMap<object, Layer>();

/** Undefined for any other adapter. */
export function layerOf(adapter: object | undefined): Layer | undefined {
  return adapter && layers.get(adapter);
}

/**
 * A driver adapter for Prisma 7, whose statements use the pool and the transactions of `db`. It
 * refuses them until the client was given to `attachPrisma`.
 *
 * @example
 * const prisma = new PrismaClient({ adapter: prismaAdapter(db) });
 * attachPrisma(prisma);
 */
export function prismaAdapter<DB>(db: Database<DB>): PrismaAdapter {
  const executor: unknown = (db as Partial<Database<DB>> | undefined)?.getExecutor?.();
  if (!(executor instanceof DirectExecutor) || executor.isBound) {
    throw new DatabaseConfigError(['prismaAdapter takes the injected Database']);
  }
  const client = new PoolClient(new Layer(executor.manager, RESULT_OPTIONS));
  const adapter: PrismaAdapter = {
    provider: 'mysql',
    adapterName: ADAPTER_NAME,
    async connect() {
      // As with Prisma's own adapter, an outage fails the queries and not `$connect`.
      const supportsRelationJoins = await serverVersion(client).then(hasLateralJoins, () => false);
      return new ConnectedAdapter(client, supportsRelationJoins) as never;
    },
  };
  layers.set(adapter, client.layer);
  return adapter;
}
