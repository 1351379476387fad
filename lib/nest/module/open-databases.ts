import type { ModulesContainer } from '@nestjs/core';
import type { TransactionManager } from '../../transaction/transaction-manager.js';
import { UnitOfWork } from '../../transaction/unit-of-work.js';

interface OpenDatabase {
  readonly name: string;
  readonly uow: UnitOfWork;
  readonly modules: ModulesContainer;
  readonly servesAny: boolean;
  isClosed: boolean;
}

// Weak, as tests often leave their apps unclosed. An entry lives as long as its runtime's listener.
const open = new Set<WeakRef<OpenDatabase>>();

/** With `servesAny` off, only the app's own providers find it. */
export function listUntilClosed(
  manager: TransactionManager,
  modules: ModulesContainer,
  servesAny = true,
): void {
  const { name, events } = manager.runtime;
  const database = { name, uow: new UnitOfWork(manager), modules, servesAny, isClosed: false };
  open.add(new WeakRef(database));
  events.on('closed', () => (database.isClosed = true));
}

/**
 * For an object that Nest injects nothing into, such as one from `useFactory`. Of several apps,
 * only the one that provides the object can be meant.
 */
export function findUnitOfWork(name: string, instance: unknown): UnitOfWork | undefined {
  const named: OpenDatabase[] = [];
  for (const reference of open) {
    const database = reference.deref();
    if (!database || database.isClosed) open.delete(reference);
    else if (database.name === name) named.push(database);
  }
  if (named.length === 1 && named[0]!.servesAny) return named[0]!.uow;
  const providing = named.filter((each) => provides(each, instance));
  const found = providing.length > 0 ? providing : named.filter(({ servesAny }) => servesAny);
  return found.length === 1 ? found[0]!.uow : undefined;
}

function provides({ modules }: OpenDatabase, instance: unknown): boolean {
  return [...modules.values()].some(({ providers }) =>
    [...providers.values()].some((provider) => provider.instance === instance),
  );
}
