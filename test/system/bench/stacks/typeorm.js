import { TypeOrmModule } from '@nestjs/typeorm';
import { DataSource } from 'typeorm';
import {
  addTransactionalDataSource,
  initializeTransactionalContext,
  StorageDriver,
  Transactional,
} from 'typeorm-transactional';
import { typeOrmBank, typeOrmOptions } from './typeorm-bank.js';

export function create(url, ssl) {
  initializeTransactionalContext({ storageDriver: StorageDriver.ASYNC_LOCAL_STORAGE });
  const root = TypeOrmModule.forRootAsync({
    useFactory: () => typeOrmOptions(url, ssl),
    dataSourceFactory: async (options) => addTransactionalDataSource(new DataSource(options)),
  });
  return { imports: [root], Bank: typeOrmBank(Transactional) };
}
