import {
  type DynamicModule,
  type FactoryProvider,
  Inject,
  Module,
  type ModuleMetadata,
} from '@nestjs/common';
import { readAddonRegistration } from '../../nest/injection/addon-registration.js';
import type { Database } from '../../dialect/database.js';
import {
  getDatabaseToken,
  getManagerToken,
  getUnitOfWorkToken,
  type InjectDecorator,
  type Token,
  tokenFor,
} from '../../nest/injection/tokens.js';
import type { TransactionManager } from '../../transaction/transaction-manager.js';
import type { UnitOfWork } from '../../transaction/unit-of-work.js';
import { type QueryCacheOptions, resolveCacheSettings } from './options.js';
import { QueryCache } from './query-cache.js';

/** The options that Nest needs before any factory has run. */
export interface QueryCacheRegistration {
  /** The `name` of the database to cache. */
  database?: string;
  /** Default true. */
  isGlobal?: boolean;
  /** The modules that `inject` needs, and the database's where that is not global. */
  imports?: ModuleMetadata['imports'];
}

/** For `QueryCacheModule.forRoot`. */
export interface QueryCacheModuleOptions extends QueryCacheOptions, QueryCacheRegistration {}

/** For `QueryCacheModule.forRootAsync`. */
export interface QueryCacheModuleAsyncOptions extends QueryCacheRegistration {
  /** The providers to pass to `useFactory`. */
  inject?: FactoryProvider['inject'];
  /** Gives the options. */
  useFactory: (...injected: never[]) => QueryCacheOptions | Promise<QueryCacheOptions>;
}

const CACHE_OPTIONS = Symbol('QueryCacheOptions');

/** The token of a named database's `QueryCache`. */
export function getQueryCacheToken<DB = unknown>(database?: string): Token<QueryCache<DB>> {
  return tokenFor(QueryCache<DB>, database);
}

/** Injects a named database's `QueryCache`. */
export function InjectQueryCache(database?: string): InjectDecorator {
  return Inject(getQueryCacheToken(database));
}

/** Gives an app a `QueryCache` for one of its databases. */
@Module({})
export class QueryCacheModule {
  /**
   * Registers the cache. Without options it keeps results in this process's memory.
   *
   * @example
   * QueryCacheModule.forRoot({ store: createKeyv(process.env.REDIS_URL) })
   */
  static forRoot({
    database,
    isGlobal,
    imports,
    ...options
  }: QueryCacheModuleOptions = {}): DynamicModule {
    // A factory, as Nest may serialise a value, the store and its password too, to identify the module.
    return QueryCacheModule.forRootAsync({
      database,
      isGlobal,
      imports,
      useFactory: () => options,
    });
  }

  /** Like `forRoot`, with the options from a factory. */
  static forRootAsync(options: QueryCacheModuleAsyncOptions): DynamicModule {
    const { database, isGlobal, imports, optionsProvider } = readAddonRegistration(
      options,
      CACHE_OPTIONS,
    );

    const cache: FactoryProvider = {
      provide: getQueryCacheToken(database),
      inject: [
        getManagerToken(database),
        getDatabaseToken(database),
        getUnitOfWorkToken(database),
        CACHE_OPTIONS,
      ],
      useFactory: (
        { runtime }: TransactionManager,
        db: Database<unknown>,
        uow: UnitOfWork,
        given: QueryCacheOptions,
      ) => new QueryCache(runtime, db, uow, resolveCacheSettings(given)),
    };
    return {
      module: QueryCacheModule,
      global: isGlobal,
      imports,
      providers: [optionsProvider, cache],
      exports: [cache.provide],
    };
  }
}
