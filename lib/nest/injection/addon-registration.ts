import type { FactoryProvider, ModuleMetadata } from '@nestjs/common';
import { callback, flag, list } from '../../config/fields.js';
import { Problems } from '../../config/problems.js';
import { readSection } from '../../config/section.js';
import { databaseName } from './database-name.js';

/** What the `forRootAsync` of an add-on's module takes. */
interface AsyncOptions {
  database?: string;
  isGlobal?: boolean;
  imports?: ModuleMetadata['imports'];
  inject?: FactoryProvider['inject'];
  useFactory: (...injected: never[]) => unknown;
}

interface AddonRegistration {
  readonly database: string | undefined;
  readonly isGlobal: boolean;
  readonly imports: NonNullable<ModuleMetadata['imports']>;
  readonly optionsProvider: FactoryProvider;
}

const FIELDS = {
  database: databaseName,
  isGlobal: flag,
  imports: list,
  inject: list,
  useFactory: callback(),
} satisfies Record<keyof AsyncOptions, unknown>;

/** Checks the options of `forRootAsync`. What its factory gives is provided as `optionsToken`. */
export function readAddonRegistration(
  options: AsyncOptions,
  optionsToken: symbol,
): AddonRegistration {
  const problems = new Problems();
  const { database, isGlobal = true } = readSection(FIELDS, options, '', problems);
  if (options?.useFactory === undefined) problems.add('forRootAsync', 'needs useFactory');
  problems.throwIfAny();
  const { imports = [], inject, useFactory } = options;
  const optionsProvider = { provide: optionsToken, inject, useFactory } as FactoryProvider;
  return { database, isGlobal, imports, optionsProvider };
}
