import type { TypeOrmModuleAsyncOptions, TypeOrmModuleOptions } from '@nestjs/typeorm';
import type { DatabaseOptions } from '../../config/options.js';

/** `TypeOrmModule`'s options, and those of this package. */
export type TypeOrmDatabaseOptions = TypeOrmModuleOptions & {
  /** What TypeORM has no option for, such as retries and timeouts. It overrides TypeORM's. */
  steady?: DatabaseOptions;
};

/** The options of `TypeOrmModule.forRootAsync`. What they give may have `steady`. */
export interface TypeOrmDatabaseAsyncOptions extends Omit<TypeOrmModuleAsyncOptions, 'useFactory'> {
  /** Gives the options. */
  useFactory?: (
    ...injected: Parameters<NonNullable<TypeOrmModuleAsyncOptions['useFactory']>>
  ) => TypeOrmDatabaseOptions | Promise<TypeOrmDatabaseOptions>;
}
