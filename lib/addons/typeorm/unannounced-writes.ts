import type { DataSource, EntityManager, EntityMetadata, ObjectLiteral } from 'typeorm';
import { isRecord } from '../../config/fields.js';
import type { TransactionScope } from '../../transaction/state/transaction-scope.js';
import { EntityWrite } from './entity-undo.js';

type Method = (this: EntityManager, ...args: unknown[]) => Promise<unknown>;
type Entities = Map<ObjectLiteral, EntityMetadata>;

const METHODS = ['save', 'remove', 'softRemove', 'recover'] as const;

function collect(entities: Entities, declared: EntityMetadata, entity: unknown): void {
  if (!isRecord(entity) || entities.has(entity)) return;
  const metadata = declared.findInheritanceMetadata?.(entity) ?? declared;
  entities.set(entity, metadata);
  for (const relation of metadata.relations) {
    const { isCascadeInsert, isCascadeUpdate, isCascadeRemove } = relation;
    const { isCascadeSoftRemove, isCascadeRecover, inverseEntityMetadata } = relation;
    const saves = isCascadeInsert || isCascadeUpdate;
    if (!saves && !isCascadeRemove && !isCascadeSoftRemove && !isCascadeRecover) continue;
    for (const related of [relation.getEntityValue(entity)].flat()) {
      collect(entities, inverseEntityMetadata, related);
    }
  }
}

/** The arguments are `(entities, options)`, or `(target, entities, options)`. */
function entitiesIn(dataSource: DataSource, args: unknown[]): Entities {
  const entities: Entities = new Map();
  for (const entity of [args.at(-2)].flat()) {
    const target = (args.length > 2 ? args[0] : entity?.constructor) as string;
    // TypeORM reports an object that is no entity.
    if (dataSource.hasMetadata(target)) collect(entities, dataSource.getMetadata(target), entity);
  }
  return entities;
}

/**
 * Methods for an entity manager. With `listeners: false` TypeORM announces no entity, so they find
 * those that it may write into.
 */
export function undoingMethods(
  dataSource: DataSource,
  scopeOf: (manager: EntityManager) => TransactionScope | undefined,
): Record<string, Method> {
  const inherited = Object.getPrototypeOf(dataSource.manager) as Record<string, Method>;
  const undoing = (name: string): Method =>
    function (...args) {
      const options = args.length > 1 ? args.at(-1) : undefined;
      const scope = isRecord(options) && options.listeners === false ? scopeOf(this) : undefined;
      if (!scope?.isOpen) return inherited[name]!.apply(this, args);
      const entities = entitiesIn(dataSource, args);
      for (const [entity, metadata] of entities) EntityWrite.begin(scope, metadata, entity);
      return inherited[name]!.apply(this, args).finally(() => {
        for (const entity of entities.keys()) EntityWrite.end(entity);
      });
    };
  return Object.fromEntries(METHODS.map((name) => [name, undoing(name)]));
}
