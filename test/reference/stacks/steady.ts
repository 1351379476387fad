import type { INestApplicationContext } from '@nestjs/common';
import { ModuleRef } from '@nestjs/core';
import {
  Database,
  DatabasePool,
  ledgerMigration,
  Propagation,
  Transactional,
  UnitOfWork,
  withQueryOptions,
} from 'nestjs-steady-mysql';
import { serve } from './serve.js';
import type { CallOptions, Layer, Transactions } from './stack.js';

const translate = ({ propagation, ...options }: CallOptions) => {
  delete options.id;
  return { ...options, propagation: propagation && Propagation[propagation] };
};

/** Runs programs on this package. `app` has its `DatabaseModule`, and the layer on top. */
export async function serveSteady(app: INestApplicationContext, layer: Layer): Promise<void> {
  const uow = app.get(UnitOfWork);
  const pool = app.get(DatabasePool);
  const moduleRef = app.get(ModuleRef);
  await ledgerMigration.up(app.get(Database));

  const decoratedClass: Transactions['decoratedClass'] = (options, type) => {
    Transactional(translate(options))(type);
    return moduleRef.create(type);
  };
  await serve(layer, () => ({
    run: (options, work) => uow.run(work, translate(options)),
    decoratedMethod(options, type) {
      const method = Object.getOwnPropertyDescriptor(type.prototype, 'call')!;
      const decorated = Transactional(translate(options))(type.prototype, 'call', method);
      Object.defineProperty(type.prototype, 'call', decorated ?? method);
      return moduleRef.create(type);
    },
    decoratedClass,
    helperClass: decoratedClass,
    withQueryOptions,
    send: (_, start) => start(),
    isIdle() {
      const { inUse, waiting } = pool.stats();
      return inUse + waiting === 0;
    },
  }));
}
