import type { FactoryProvider, Provider } from '@nestjs/common';
import { unknownKeyProblems } from '../../config/unknown-keys.js';
import { DatabaseConfigError } from '../../errors/input-errors.js';
import type { DatabaseModuleAsyncOptions, DatabaseOptionsFactory } from './module-options.js';

/** Private to each registration of the module. */
export const DATABASE_OPTIONS = Symbol('DatabaseOptions');

const SOURCES = ['useFactory', 'useClass', 'useExisting'] as const;

export function asyncOptionsProviders(options: DatabaseModuleAsyncOptions): Provider[] {
  const problems = unknownKeyProblems(options, [
    'name',
    'isGlobal',
    'imports',
    'inject',
    ...SOURCES,
  ]);
  if (SOURCES.filter((source) => options[source] !== undefined).length !== 1) {
    problems.push('forRootAsync needs exactly one of useFactory, useClass and useExisting');
  }
  if (problems.length > 0) throw new DatabaseConfigError(problems);

  const { useFactory, inject, useClass, useExisting } = options;
  if (useFactory) {
    return [{ provide: DATABASE_OPTIONS, useFactory, inject } as FactoryProvider];
  }
  const fromFactory: Provider = {
    provide: DATABASE_OPTIONS,
    useFactory: (factory: DatabaseOptionsFactory) => factory.createDatabaseOptions(),
    inject: [(useClass ?? useExisting)!],
  };
  return useClass ? [useClass, fromFactory] : [fromFactory];
}
