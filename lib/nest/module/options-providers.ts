import type { FactoryProvider, Provider } from '@nestjs/common';
import { callback, flag, list, nested } from '../../config/fields.js';
import { Problems } from '../../config/problems.js';
import { readOptions, readSection } from '../../config/section.js';
import { databaseName } from '../injection/database-name.js';
import type {
  DatabaseModuleAsyncOptions,
  DatabaseOptionsFactory,
  DatabaseRegistration,
} from './module-options.js';

/** Private to each registration of the module. */
export const DATABASE_OPTIONS = Symbol('DatabaseOptions');

const SOURCES = ['useFactory', 'useClass', 'useExisting'] as const;

const registrationFields = {
  name: databaseName,
  isGlobal: flag,
} satisfies Record<keyof DatabaseRegistration, unknown>;

const asyncFields = {
  ...registrationFields,
  imports: list,
  inject: list,
  useFactory: callback(),
  useClass: callback(),
  useExisting: nested,
} satisfies Record<keyof DatabaseModuleAsyncOptions, unknown>;

export function readRegistration({ name, isGlobal }: DatabaseRegistration): DatabaseRegistration {
  return readOptions(registrationFields, { name, isGlobal }, '');
}

export function asyncOptionsProviders(options: DatabaseModuleAsyncOptions): Provider[] {
  const problems = new Problems();
  readSection(asyncFields, options, '', problems);
  if (SOURCES.filter((source) => options?.[source] !== undefined).length !== 1) {
    problems.add('forRootAsync', 'needs exactly one of useFactory, useClass and useExisting');
  }
  problems.throwIfAny();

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
