import { sql } from 'kysely';

export const POOL_SIZE = 10;

export const READ = 'select id, cents from account where id = ?';
export const LIST = 'select * from customer';
export const ADD = 'update account set cents = cents + ? where id = ?';
export const RECORD = 'insert into transfer (source, target, cents) values (?, ?, ?)';

/** The bank's methods for stacks that take SQL text. `run` gives a statement's rows. */
export async function transferBySql(run, from, to) {
  await run(ADD, [-1, from]);
  await run(ADD, [1, to]);
  await run(RECORD, [from, to, 1]);
}

/** The same statements through Kysely's builder, on `this.db`. */
export class KyselyBank {
  read(id) {
    return this.db
      .selectFrom('account')
      .select(['id', 'cents'])
      .where('id', '=', id)
      .executeTakeFirst();
  }

  list() {
    return this.db.selectFrom('customer').selectAll().execute();
  }

  async transfer(from, to) {
    await this.#add(from, -1);
    await this.#add(to, 1);
    await this.db.insertInto('transfer').values({ source: from, target: to, cents: 1 }).execute();
  }

  async query(text) {
    return (await sql.raw(text).execute(this.db)).rows;
  }

  unit(work) {
    return work((text) => this.query(text));
  }

  #add(id, cents) {
    return this.db
      .updateTable('account')
      .set((e) => ({ cents: e('cents', '+', cents) }))
      .where('id', '=', id)
      .execute();
  }
}

/** Gives a subclass of `KyselyBank` methods of its own to decorate. */
export function ownTransactionalMethods(type) {
  for (const name of ['transfer', 'unit']) {
    Object.defineProperty(
      type.prototype,
      name,
      Object.getOwnPropertyDescriptor(KyselyBank.prototype, name),
    );
  }
  return ['transfer', 'unit'];
}
