import { TypeOrmDatabaseModule } from '../../../../dist/esm/addons/typeorm/index.js';
import { Transactional } from '../../../../dist/esm/index.js';
import { typeOrmBank, typeOrmOptions } from './typeorm-bank.js';

export function create(url, ssl) {
  return {
    imports: [TypeOrmDatabaseModule.forRoot(typeOrmOptions(url, ssl))],
    Bank: typeOrmBank(Transactional),
  };
}
