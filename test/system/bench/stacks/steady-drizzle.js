import { drizzle } from 'drizzle-orm/mysql2';
import { mysql2Pool } from '../../../../dist/esm/addons/mysql2/index.js';
import { Database, DatabaseModule, Transactional } from '../../../../dist/esm/index.js';
import { decorate, injectable } from '../decorate.js';
import { DrizzleBank, transferByDrizzle } from './drizzle.js';

export function create(url, ssl) {
  class Bank extends DrizzleBank {
    constructor(db) {
      super();
      this.orm = drizzle(mysql2Pool(db));
    }

    transfer(from, to) {
      return transferByDrizzle(this.orm, from, to);
    }

    unit(work) {
      return work((text) => this.query(text));
    }
  }
  for (const name of ['transfer', 'unit']) decorate(Bank, name, Transactional());
  return {
    imports: [DatabaseModule.forRoot({ url, connection: { ssl } })],
    Bank: injectable(Bank, Database),
  };
}
