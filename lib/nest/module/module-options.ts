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
  /** Whether every module can inject its providers without an import. Default true. */
  isGlobal?: boolean;
}

/** For `DatabaseModule.forRoot`. */
export interface DatabaseModuleOptions extends DatabaseOptions, DatabaseRegistration {}

/** What `useClass` and `useExisting` name. */
export interface DatabaseOptionsFactory {
  /** Called once, when the app starts. */
  createDatabaseOptions(): DatabaseOptions | Promise<DatabaseOptions>;
}

/** Give exactly one of `useFactory`, `useClass` and `useExisting`. */
export interface DatabaseModuleAsyncOptions extends DatabaseRegistration {
  /** The modules that export what `inject`, `useClass` or `useExisting` needs. */
  imports?: ModuleMetadata['imports'];
  /** The providers to pass to `useFactory`. */
  inject?: (InjectionToken | OptionalFactoryDependency)[];
  /** Gives the options. */
  useFactory?: (...injected: never[]) => DatabaseOptions | Promise<DatabaseOptions>;
  /** A class that gives the options. The module makes its own instance. */
  useClass?: Type<DatabaseOptionsFactory>;
  /** An existing provider that gives the options. */
  useExisting?: InjectionToken<DatabaseOptionsFactory>;
}
