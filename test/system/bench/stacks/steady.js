import { Database, DatabaseModule, Transactional } from '../../../../dist/esm/index.js';
import { decorate, injectable } from '../decorate.js';
import { KyselyBank, ownTransactionalMethods } from './statements.js';

export function create(url, ssl, options = {}) {
  class Bank extends KyselyBank {
    constructor(db) {
      super();
      this.db = db;
    }
  }
  for (const name of ownTransactionalMethods(Bank)) decorate(Bank, name, Transactional());
  return {
    imports: [DatabaseModule.forRoot({ url, connection: { ssl }, ...options })],
    Bank: injectable(Bank, Database),
  };
}
