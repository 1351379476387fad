import type { ModulesContainer } from '@nestjs/core';
import { DEFAULT_NAME } from '../../dialect/dialect.js';
import { DatabaseConfigError } from '../../errors/input-errors.js';
import { type OutboxHandlerOptions, readHandlerOptions } from './options.js';

const HANDLERS = 'nestjs-steady-mysql:outbox-handlers';

interface Declaration {
  readonly topic: string;
  readonly method: string | symbol;
  readonly options: OutboxHandlerOptions;
}

export interface FoundHandler extends Declaration {
  readonly database: string;
  readonly instance: object;
  /** Such as `Receipts.send`. */
  readonly label: string;
}

function declarationsOf(target: unknown): Declaration[] {
  if (typeof target !== 'object' || target === null) return [];
  return (Reflect.getMetadata(HANDLERS, target) as Declaration[] | undefined) ?? [];
}

/**
 * Makes a provider's method the handler of a topic. It gets the payload and an `OutboxMessage`, and
 * runs in a unit of work that also deletes the message. If it throws, the message is retried.
 *
 * @example
 * \@OutboxHandler('receipt')
 * async send({ orderId }: { orderId: number }, message: OutboxMessage): Promise<void> {}
 */
export function OutboxHandler(topic: string, options?: OutboxHandlerOptions): MethodDecorator {
  const checked = readHandlerOptions(topic, options);
  return (prototype, method, descriptor) => {
    if (typeof prototype === 'function' || typeof descriptor?.value !== 'function') {
      throw new DatabaseConfigError([
        `@OutboxHandler works on instance methods, and ${String(method)} is not one`,
      ]);
    }
    // It is kept on the class, so that other decorators can replace the method.
    const others = declarationsOf(prototype).filter(
      (other) =>
        other.method !== method ||
        other.topic !== topic ||
        other.options.database !== checked.database,
    );
    Reflect.defineMetadata(HANDLERS, [...others, { topic, method, options: checked }], prototype);
  };
}

/** The handlers of all of an app's databases. Its providers must have been made. */
export function findHandlers(
  modules: ModulesContainer,
  hasOutbox: (database: string) => boolean,
): FoundHandler[] {
  const wrappers = [...modules.values()].flatMap(({ providers, controllers }) => [
    ...providers.values(),
    ...controllers.values(),
  ]);
  const found: FoundHandler[] = [];
  const problems: string[] = [];
  // With useExisting, several providers share an instance.
  const seen = new Set<unknown>();
  for (const wrapper of wrappers) {
    const instance = wrapper.instance as object;
    if (seen.has(instance)) continue;
    seen.add(instance);
    for (const declaration of declarationsOf(instance)) {
      const { topic, method, options } = declaration;
      const { database = DEFAULT_NAME } = options;
      const label = `${instance.constructor.name}.${String(method)}`;
      const rival = found.find((other) => other.topic === topic && other.database === database);
      if (wrapper.isTransient || !wrapper.isDependencyTreeStatic()) {
        problems.push(
          `${label} is an @OutboxHandler, so its class must be a singleton, with no ` +
            'request-scoped dependencies',
        );
      } else if (!hasOutbox(database)) {
        problems.push(`${label} needs OutboxModule for the database "${database}"`);
      } else if (rival) {
        problems.push(`topic "${topic}" has two handlers, ${rival.label} and ${label}; keep one`);
      }
      found.push({ ...declaration, database, instance, label });
    }
  }
  if (problems.length > 0) throw new DatabaseConfigError(problems);
  return found;
}
