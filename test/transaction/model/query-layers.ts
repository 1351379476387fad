import { type Kysely, sql } from 'kysely';
import type { Pool, PoolConnection } from 'mysql2/promise';
import { mysql2Pool } from 'nestjs-steady-mysql/mysql2';
import type { Harness, Schema } from '../../support/harness.js';

export const READS = ['read', 'lockingRead', 'stream', 'badWrite'] as const;
export const BLOCKS = ['transaction', 'controlledTransaction', 'connection'] as const;
export type LayerName = string;
export type Read = (typeof READS)[number];
export type Block = (typeof BLOCKS)[number];

type Body = (client: Client) => Promise<void>;

/**
 * What a program can do through one query layer. A `Read` leaves no row, and `badWrite` fails.
 * A `Block` is the layer's own transaction or connection, and hands its body a client bound to it.
 */
export type Client = { write(text: string): Promise<unknown> } & Record<
  Read,
  () => Promise<unknown>
> &
  Record<Block, (body: Body) => Promise<void>>;

export interface QueryLayer {
  /** The client that follows the current unit of work. */
  client(app: Harness): Client;
  /** Whether this is the layer's own error for work on a transaction that has ended. */
  isTooLate(error: unknown): boolean;
  /** Set if the layer cannot hold a connection without a transaction. */
  lacksConnections?: true;
}

function kyselyClient(db: Kysely<Schema>): Client {
  const accounts = () => db.selectFrom('account').selectAll();
  return {
    write: (text) => db.insertInto('note').values({ text }).execute(),
    read: () => accounts().execute(),
    // No such row, so that a transaction does not wait for the one around it.
    lockingRead: () => accounts().where('id', '=', 0).forUpdate().execute(),
    stream: async () => {
      for await (const _ of accounts().stream(2));
    },
    badWrite: () => sql`insert into account values (null, null)`.execute(db),
    transaction: (body) => db.transaction().execute((trx) => body(kyselyClient(trx))),
    controlledTransaction: async (body) => {
      const trx = await db.startTransaction().execute();
      try {
        await body(kyselyClient(trx));
        await trx.commit().execute();
      } catch (error) {
        await trx.rollback().execute();
        throw error;
      }
    },
    connection: (body) => db.connection().execute((connection) => body(kyselyClient(connection))),
  };
}

/** A transaction on a borrowed connection takes no statement after its end, as in every ORM. */
function mysql2Client(target: Pool | PoolConnection, ended = { is: false }): Client {
  const open = () => {
    if (ended.is) throw new Error('Transaction is already over');
    return target;
  };
  const onConnection = async (use: (connection: PoolConnection) => Promise<void>) => {
    if (!('getConnection' in target)) return use(target);
    const connection = await target.getConnection();
    await use(connection).finally(() => connection.release());
  };
  const transaction = (body: Body) =>
    onConnection(async (connection) => {
      const own = { is: false };
      await connection.beginTransaction();
      try {
        await body(mysql2Client(connection, own));
        await connection.commit();
      } catch (error) {
        await connection.rollback();
        throw error;
      } finally {
        own.is = true;
      }
    });
  return {
    write: async (text) => open().query('insert into note set ?', { text }),
    read: async () => open().execute('select * from account'),
    lockingRead: async () =>
      open().query('select * from account where id in (?) for update', [[0]]),
    stream: async () => {
      const source: any = 'pool' in target ? target.pool : (open() as PoolConnection).connection;
      for await (const _ of source.query('select * from account').stream());
    },
    badWrite: async () => open().query('insert into account values (null, null)'),
    transaction,
    controlledTransaction: transaction,
    connection: (body) => onConnection((connection) => body(mysql2Client(connection))),
  };
}

/** To test another query layer, add it here. Prisma's tests add theirs, as it is installed on demand. */
export const QUERY_LAYERS: Record<LayerName, QueryLayer> = {
  kysely: {
    client: ({ db }) => kyselyClient(db),
    isTooLate: (error) => String(error).startsWith('Error: Transaction is already'),
  },
  mysql2: {
    client: ({ db }) => mysql2Client(mysql2Pool(db).promise()),
    isTooLate: (error) => String(error).startsWith('Error: Transaction is already over'),
  },
};
