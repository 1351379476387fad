import type {
  InjectionToken,
  ModuleMetadata,
  OptionalFactoryDependency,
  Type,
} from '@nestjs/common';
import type { DatabaseOptions } from '../../config/options.js';

/** How a database is registered with Nest. */
export interface DatabaseRegistration {
  /** Registers a further database, for `@InjectDatabase(name)` and the like. */
  name?: string;
  /** Default true. */
  isGlobal?: boolean;
}

/** For `DatabaseModule.forRoot`. */
export interface DatabaseModuleOptions extends DatabaseOptions, DatabaseRegistration {}

/** What `useClass` and `useExisting` name. */
export interface DatabaseOptionsFactory {
  createDatabaseOptions(): DatabaseOptions | Promise<DatabaseOptions>;
}

/** Give exactly one of `useFactory`, `useClass` and `useExisting`. */
export interface DatabaseModuleAsyncOptions extends DatabaseRegistration {
  imports?: ModuleMetadata['imports'];
  inject?: (InjectionToken | OptionalFactoryDependency)[];
  useFactory?: (...injected: never[]) => DatabaseOptions | Promise<DatabaseOptions>;
  useClass?: Type<DatabaseOptionsFactory>;
  useExisting?: InjectionToken<DatabaseOptionsFactory>;
}
