import { eq, sql } from 'drizzle-orm';
import { bigint, int, mysqlTable } from 'drizzle-orm/mysql-core';
import { drizzle } from 'drizzle-orm/mysql2';
import { createPool } from 'mysql2';
import { injectable } from '../decorate.js';
import { LIST, POOL_SIZE } from './statements.js';

const account = mysqlTable('account', { id: int(), cents: bigint({ mode: 'number' }) });
const transfer = mysqlTable('transfer', { source: int(), target: int(), cents: int() });

const add = (orm, id, cents) =>
  orm
    .update(account)
    .set({ cents: sql`${account.cents} + ${cents}` })
    .where(eq(account.id, id));

export const runByDrizzle = async (orm, text) => (await orm.execute(sql.raw(text)))[0];

export async function transferByDrizzle(orm, from, to) {
  await add(orm, from, -1);
  await add(orm, to, 1);
  await orm.insert(transfer).values({ source: from, target: to, cents: 1 });
}

/** The methods that need no transaction, on `this.orm`. */
export class DrizzleBank {
  async read(id) {
    return (await this.orm.select().from(account).where(eq(account.id, id)))[0];
  }

  list() {
    return this.query(LIST);
  }

  query(text) {
    return runByDrizzle(this.orm, text);
  }
}

export function create(url, ssl) {
  class Bank extends DrizzleBank {
    orm = drizzle(
      createPool({ uri: url, ssl, connectionLimit: POOL_SIZE, allowPublicKeyRetrieval: true }),
    );

    transfer(from, to) {
      return this.orm.transaction((tx) => transferByDrizzle(tx, from, to));
    }

    unit(work) {
      return this.orm.transaction((tx) => work((text) => runByDrizzle(tx, text)));
    }
  }
  return { imports: [], Bank: injectable(Bank) };
}
