import { type FactoryProvider, Inject, type Type } from '@nestjs/common';
import { Database } from '../../dialect/database.js';
import { DEFAULT_NAME } from '../../dialect/dialect.js';
import { TransactionManager } from '../../transaction/transaction-manager.js';
import { UnitOfWork } from '../../transaction/unit-of-work.js';
import { DatabasePool } from './database-pool.js';

/** What Nest files a provider under. */
export type Token<Provided> = Type<Provided> | string;

/** A decorator for a constructor parameter or a property. */
export type InjectDecorator = PropertyDecorator & ParameterDecorator;

/** The default database's providers go by their class, so that they need no `@Inject`. */
export function tokenFor<Provided>(type: Type<Provided>, name = DEFAULT_NAME): Token<Provided> {
  return name === DEFAULT_NAME ? type : `${type.name}(${name})`;
}

/** @internal The core of a database, for the package's own providers. */
export function getManagerToken(name?: string): Token<TransactionManager> {
  return tokenFor(TransactionManager, name);
}

/** The token of a named database's `Database`. */
export function getDatabaseToken<DB = unknown>(name?: string): Token<Database<DB>> {
  return tokenFor(Database<DB>, name);
}

/** The token of a named database's `UnitOfWork`. */
export function getUnitOfWorkToken(name?: string): Token<UnitOfWork> {
  return tokenFor(UnitOfWork, name);
}

/** The token of a named database's `DatabasePool`. */
export function getDatabasePoolToken(name?: string): Token<DatabasePool> {
  return tokenFor(DatabasePool, name);
}

/**
 * Injects a named database's `Database`.
 *
 * @example
 * constructor(@InjectDatabase('reports') private readonly db: Database<Reports>) {}
 */
export function InjectDatabase(name?: string): InjectDecorator {
  return Inject(getDatabaseToken(name));
}

/** Injects a named database's `UnitOfWork`. */
export function InjectUnitOfWork(name?: string): InjectDecorator {
  return Inject(getUnitOfWorkToken(name));
}

/** Injects a named database's `DatabasePool`. */
export function InjectDatabasePool(name?: string): InjectDecorator {
  return Inject(getDatabasePoolToken(name));
}

/** @internal A provider that is made from a database's core. */
export function providerOver<Provided>(
  name: string,
  provide: Token<Provided>,
  useFactory: (manager: TransactionManager) => Provided,
): FactoryProvider<Provided> {
  return { provide, inject: [getManagerToken(name)], useFactory };
}
