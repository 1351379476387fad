import {
  type DynamicModule,
  type FactoryProvider,
  Inject,
  Module,
  type ModuleMetadata,
} from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { readAddonRegistration } from '../../nest/injection/addon-registration.js';
import { getManagerToken, type InjectDecorator } from '../../nest/injection/tokens.js';
import type { TransactionManager } from '../../transaction/transaction-manager.js';
import { type OutboxOptions, resolveOutboxSettings } from './options.js';
import { OutboxLifecycle } from './outbox-lifecycle.js';
import { OutboxRuntime } from './outbox-runtime.js';
import { getOutboxToken, Outbox } from './outbox.js';

/** Where the outbox is registered. No factory can give these. */
export interface OutboxRegistration {
  /** The `name` of the database that holds the messages. */
  database?: string;
  /** Default true. */
  isGlobal?: boolean;
  /** The modules that `inject` needs, and the database's where that is not global. */
  imports?: ModuleMetadata['imports'];
}

/** For `OutboxModule.forRoot`. */
export interface OutboxModuleOptions extends OutboxOptions, OutboxRegistration {}

/** For `OutboxModule.forRootAsync`. */
export interface OutboxModuleAsyncOptions extends OutboxRegistration {
  /** The providers to pass to `useFactory`. */
  inject?: FactoryProvider['inject'];
  /** Gives the options. */
  useFactory: (...injected: never[]) => OutboxOptions | Promise<OutboxOptions>;
}

const OUTBOX_OPTIONS = Symbol('OutboxOptions');

/** Injects a named database's `Outbox`. */
export function InjectOutbox(database?: string): InjectDecorator {
  return Inject(getOutboxToken(database));
}

/** Gives an app an `Outbox` for one of its databases, and runs its `@OutboxHandler` methods. */
@Module({})
export class OutboxModule {
  /**
   * Registers the outbox with options that are known now.
   *
   * @example
   * imports: [DatabaseModule.forRoot({ url }), OutboxModule.forRoot()]
   */
  static forRoot(options: OutboxModuleOptions = {}): DynamicModule {
    const { database, isGlobal, imports, ...own } = options;
    return OutboxModule.forRootAsync({ database, isGlobal, imports, useFactory: () => own });
  }

  /** Registers the outbox with options that come from other providers. */
  static forRootAsync(options: OutboxModuleAsyncOptions): DynamicModule {
    const { database, isGlobal, imports, optionsProvider } = readAddonRegistration(
      options,
      OUTBOX_OPTIONS,
    );
    const token = getOutboxToken(database);
    const providers = [
      optionsProvider,
      {
        provide: OutboxRuntime,
        inject: [getManagerToken(database), OUTBOX_OPTIONS],
        useFactory: (manager: TransactionManager, given: OutboxOptions) =>
          new OutboxRuntime(manager, resolveOutboxSettings(given)),
      },
      {
        provide: token,
        inject: [OutboxRuntime],
        useFactory: (runtime: OutboxRuntime) => new Outbox(runtime),
      },
      {
        provide: OutboxLifecycle,
        inject: [OutboxRuntime, ModulesContainer],
        useFactory: (runtime: OutboxRuntime, modules: ModulesContainer) =>
          new OutboxLifecycle(runtime, modules),
      },
    ];
    return { module: OutboxModule, global: isGlobal, imports, providers, exports: [token] };
  }
}
