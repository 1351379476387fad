import { type DynamicModule, Logger, Module, type Provider } from '@nestjs/common';
import {
  TypeOrmModule,
  type TypeOrmModuleOptions,
  type TypeOrmOptionsFactory,
} from '@nestjs/typeorm';
import { DataSource } from 'typeorm';
import { DatabaseConfigError } from '../../errors/input-errors.js';
import { getManagerToken } from '../../nest/injection/tokens.js';
import { DatabaseModule } from '../../nest/module/database.module.js';
import type { TransactionManager } from '../../transaction/transaction-manager.js';
import { createDriver } from '../mysql2/driver.js';
import { attachTypeOrm, withoutTimeLimits } from './attach.js';
import { databaseOptionsFor, poolOptionsReaderFor } from './database-options.js';
import type { TypeOrmDatabaseAsyncOptions, TypeOrmDatabaseOptions } from './module-options.js';

/** Takes the place of `TypeOrmModule.forRoot`. It registers a `DatabaseModule`, and TypeORM on it. */
@Module({})
export class TypeOrmDatabaseModule {
  /**
   * Registers a data source with options that are known now. `name` also names its database.
   *
   * @example
   * TypeOrmDatabaseModule.forRoot({ type: 'mysql', url: process.env.DATABASE_URL, entities })
   */
  static forRoot(options: TypeOrmDatabaseOptions, name = options?.name): DynamicModule {
    return TypeOrmDatabaseModule.forRootAsync({ name, useFactory: () => options });
  }

  /**
   * Registers a data source with options that come from other providers.
   *
   * @example
   * TypeOrmDatabaseModule.forRootAsync({
   *   inject: [ConfigService],
   *   useFactory: (config: ConfigService) => ({ type: 'mysql', url: config.get('DATABASE_URL') }),
   * })
   */
  static forRootAsync(options: TypeOrmDatabaseAsyncOptions): DynamicModule {
    const { name, dataSourceFactory = async (given) => new DataSource(given!) } = options;
    const token = Symbol('TypeOrmDatabaseOptions');
    const imports = [optionsModule(options, token)];
    const database = DatabaseModule.forRootAsync({
      name,
      imports,
      inject: [token],
      useFactory: (given: TypeOrmDatabaseOptions) =>
        databaseOptionsFor(given, (message) => new Logger('TypeOrmDatabaseModule').warn(message)),
    });
    const typeOrm = TypeOrmModule.forRootAsync({
      name,
      imports,
      inject: [token, getManagerToken(name)],
      useFactory: (given: TypeOrmDatabaseOptions, manager: TransactionManager) =>
        typeOrmOptionsFor(given, name, manager),
      // A factory may initialize the data source itself, and so run its migrations.
      dataSourceFactory: async (given) =>
        attachTypeOrm(await withoutTimeLimits(() => dataSourceFactory(given))),
    });
    return { module: TypeOrmDatabaseModule, imports: [database, typeOrm] };
  }
}

async function typeOrmOptionsFor(
  { steady: _steady, toRetry, ...given }: TypeOrmDatabaseOptions,
  name: string | undefined,
  manager: TransactionManager,
): Promise<TypeOrmModuleOptions> {
  return {
    ...given,
    name,
    driver: createDriver(manager, await poolOptionsReaderFor(given)),
    // Without it, TypeORM 0.3 warns. TypeORM 1 has no such option.
    connectorPackage: 'mysql2',
    toRetry: (error: unknown) =>
      !(error instanceof DatabaseConfigError) && (toRetry?.(error) ?? true),
  } as unknown as TypeOrmModuleOptions;
}

/** Both modules import it, so the app's factory is called once. */
function optionsModule(options: TypeOrmDatabaseAsyncOptions, token: symbol): DynamicModule {
  const { imports = [], extraProviders = [] } = options;
  const providers = [...optionsProviders(options, token), ...extraProviders];
  return { module: class TypeOrmOptionsModule {}, imports, providers, exports: [token] };
}

function optionsProviders(options: TypeOrmDatabaseAsyncOptions, provide: symbol): Provider[] {
  const { name, useFactory, inject = [], useClass, useExisting } = options;
  if (useFactory) return [{ provide, inject, useFactory } as Provider];
  const source = useClass ?? useExisting;
  if (!source) {
    throw new DatabaseConfigError([
      'forRootAsync needs one of useFactory, useClass and useExisting',
    ]);
  }
  const fromFactory: Provider = {
    provide,
    inject: [source],
    useFactory: (factory: TypeOrmOptionsFactory) => factory.createTypeOrmOptions(name),
  };
  return useClass ? [useClass, fromFactory] : [fromFactory];
}
