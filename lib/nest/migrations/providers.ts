import { type FactoryProvider, Inject } from '@nestjs/common';
import { type InjectDecorator, providerOver, type Token, tokenFor } from '../injection/tokens.js';
import type { TransactionManager } from '../../transaction/transaction-manager.js';
import { Migrations } from './migrations.js';

/** The token of a named database's `Migrations`. */
export function getMigrationsToken(name?: string): Token<Migrations> {
  return tokenFor(Migrations, name);
}

/** Injects a named database's `Migrations`. */
export function InjectMigrations(name?: string): InjectDecorator {
  return Inject(getMigrationsToken(name));
}

/** @internal */
export function migrationProviders(name: string): FactoryProvider[] {
  return [providerOver(name, getMigrationsToken(name), (manager) => new Migrations(manager))];
}

/** @internal */
export async function migrateOnStart(manager: TransactionManager): Promise<void> {
  if (manager.runtime.settings.migrations.runOnStart) await new Migrations(manager).runAtStart();
}
