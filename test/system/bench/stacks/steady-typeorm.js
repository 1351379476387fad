import { DataSource } from 'typeorm';
import { mysql2Driver } from '../../../../dist/esm/addons/mysql2/index.js';
import { Database, DatabaseModule, Transactional } from '../../../../dist/esm/index.js';
import { decorate, injectable } from '../decorate.js';
import { LIST, READ, transferBySql } from './statements.js';

// The same calls as in the TypeORM stack.
export function create(url, ssl) {
  class Bank {
    query = (text, values) => this.source.query(text, values);
    list = () => this.query(LIST);

    constructor(db) {
      this.source = new DataSource({ type: 'mysql', driver: mysql2Driver(db), timezone: 'Z' });
    }

    async onModuleInit() {
      await this.source.initialize();
    }

    async read(id) {
      return (await this.query(READ, [id]))[0];
    }

    transfer(from, to) {
      return transferBySql(this.query, from, to);
    }

    unit(work) {
      return work(this.query);
    }
  }
  for (const name of ['transfer', 'unit']) decorate(Bank, name, Transactional());
  return {
    imports: [DatabaseModule.forRoot({ url, connection: { ssl } })],
    Bank: injectable(Bank, Database),
  };
}
