import { getDataSourceToken } from '@nestjs/typeorm';
import { EntitySchema } from 'typeorm';
import { decorate, injectable } from '../decorate.js';
import { POOL_SIZE } from './statements.js';

const id = { type: 'int', primary: true };
const int = { type: 'int' };

const Account = new EntitySchema({ name: 'account', columns: { id, cents: int } });
const Transfer = new EntitySchema({
  name: 'transfer',
  columns: { id: { ...id, generated: true }, source: int, target: int, cents: int },
});
const Customer = new EntitySchema({
  name: 'customer',
  columns: {
    id,
    name: { type: 'varchar' },
    email: { type: 'varchar' },
    visits: { type: 'bigint' },
    balance: { type: 'decimal' },
    isActive: { type: 'tinyint', name: 'is_active' },
    joinedAt: { type: 'datetime', name: 'joined_at' },
  },
});

export const typeOrmOptions = (url, ssl) => ({
  type: 'mysql',
  url,
  ssl,
  poolSize: POOL_SIZE,
  extra: { allowPublicKeyRetrieval: true },
  entities: [Account, Transfer, Customer],
});

/** The bank on repositories, as apps use them. It sends the same statements as the other stacks. */
export function typeOrmBank(Transactional) {
  class Bank {
    query = (text, values) => this.source.query(text, values);

    constructor(source) {
      this.source = source;
      this.accounts = source.getRepository(Account);
      this.transfers = source.getRepository(Transfer);
      this.customers = source.getRepository(Customer);
    }

    read(id) {
      return this.accounts.findOneBy({ id });
    }

    list() {
      return this.customers.find();
    }

    async transfer(from, to) {
      await this.accounts.decrement({ id: from }, 'cents', 1);
      await this.accounts.increment({ id: to }, 'cents', 1);
      await this.transfers.save({ source: from, target: to, cents: 1 });
    }

    unit(work) {
      return work(this.query);
    }
  }
  for (const name of ['transfer', 'unit']) decorate(Bank, name, Transactional());
  return injectable(Bank, getDataSourceToken());
}
