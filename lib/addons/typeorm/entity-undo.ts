import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import type { TransactionScope } from '../../transaction/state/transaction-scope.js';
import { UndoLog } from '../mysql2/undo-log.js';

type Column = EntityMetadata['columns'][number];

/** A property of an entity, or of an object that is embedded in it. */
interface Property {
  readonly path: readonly string[];
  readonly name: string;
  /** TypeORM writes it only where it was undefined. */
  readonly isOnlyFilledIn: boolean;
}

interface Value {
  readonly property: Property;
  readonly existed: boolean;
  readonly before: unknown;
  after: unknown;
}

const propertiesByEntity = new WeakMap<EntityMetadata, readonly Property[]>();

const isOverwritten = (column: Column): boolean =>
  column.isPrimary ||
  column.isGenerated ||
  column.isVersion ||
  column.isCreateDate ||
  column.isUpdateDate ||
  column.isDeleteDate ||
  column.asExpression !== undefined ||
  column.referencedColumn !== undefined;

/** Those that TypeORM writes. It also fills in defaults, and null for a column that was left out. */
function writtenProperties(metadata: EntityMetadata): readonly Property[] {
  let properties = propertiesByEntity.get(metadata);
  if (properties) return properties;
  const columns = metadata.nonVirtualColumns
    .filter((column) => isOverwritten(column) || column.isNullable || column.default !== undefined)
    .map((column) => ({
      path: column.embeddedMetadata?.parentPropertyNames ?? [],
      name: column.propertyName,
      isOnlyFilledIn: !isOverwritten(column),
    }));
  const relationIds = metadata.relationIds.map(({ propertyName }) => ({
    path: [],
    name: propertyName,
    isOnlyFilledIn: false,
  }));
  propertiesByEntity.set(metadata, (properties = [...columns, ...relationIds]));
  return properties;
}

function holderOf(entity: ObjectLiteral, { path }: Property): ObjectLiteral | undefined {
  let holder: ObjectLiteral | undefined = entity;
  for (const name of path) holder = holder?.[name];
  return holder ?? undefined;
}

/** The write that each entity is in. */
const running = new WeakMap<ObjectLiteral, EntityWrite>();

/** One insert, update or removal of an entity, and what TypeORM writes into the object for it. */
export class EntityWrite {
  readonly #entity: ObjectLiteral;
  readonly #scope: TransactionScope;
  readonly #values: Value[] = [];
  #hasEnded = false;
  /** Another transaction wrote the same object meanwhile, so its changes could be either's. */
  #isShared = false;

  private constructor(scope: TransactionScope, metadata: EntityMetadata, entity: ObjectLiteral) {
    this.#entity = entity;
    this.#scope = scope;
    for (const property of writtenProperties(metadata)) {
      const holder = holderOf(entity, property);
      const before: unknown = holder?.[property.name];
      if (property.isOnlyFilledIn && before !== undefined) continue;
      const existed = holder !== undefined && property.name in holder;
      this.#values.push({ property, existed, before, after: before });
    }
  }

  /** From here on, a rollback of `scope` undoes what TypeORM writes into `entity`. */
  static begin(scope: TransactionScope, metadata: EntityMetadata, entity: ObjectLiteral): void {
    const write = new EntityWrite(scope, metadata, entity);
    const other = running.get(entity);
    if (other && other.#scope.isOpen && other.#scope.transaction !== scope.transaction) {
      write.#isShared = other.#isShared = true;
    }
    if (other) other.#end();
    running.set(entity, write);
    UndoLog.of(scope.transaction).add(scope.level, () => write.#undo());
  }

  static end(entity: ObjectLiteral): void {
    const write = running.get(entity);
    if (write) write.#end();
  }

  #end(): void {
    if (this.#hasEnded) return;
    this.#hasEnded = true;
    running.delete(this.#entity);
    for (const value of this.#values) {
      value.after = holderOf(this.#entity, value.property)?.[value.property.name];
    }
  }

  #undo(): void {
    if (this.#isShared) return this.#scope.transaction.attempt?.forbidRetry();
    // A write that failed halfway has had no end, and may have set a key all the same.
    this.#end();
    for (const { property, existed, before, after } of this.#values) {
      const holder = holderOf(this.#entity, property);
      // A later change is somebody else's.
      if (!holder || Object.is(before, after) || !Object.is(holder[property.name], after)) continue;
      Reflect.set(holder, property.name, before);
      if (!existed) Reflect.deleteProperty(holder, property.name);
    }
  }
}
