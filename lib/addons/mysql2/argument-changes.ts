import { EventEmitter } from 'node:events';
import { types } from 'node:util';

/** Deeper than this, an object is left as it is, so that a long chain cannot overflow the stack. */
const MAX_DEPTH = 200;
const ORDINARY_PROPERTY = { writable: true, enumerable: true, configurable: true };

type Properties = Record<string, unknown>;
type Values = ReadonlyMap<string, unknown>;

const isOrdinary = (value: unknown): value is Properties =>
  Array.isArray(value) ||
  (typeof value === 'object' &&
    !types.isProxy(value) &&
    Object.prototype.toString.call(value) === '[object Object]');

/** Getters are not called. */
function valuesOf(object: Properties): Values {
  const values = new Map<string, unknown>();
  for (const key of Object.keys(object)) {
    const descriptor = Object.getOwnPropertyDescriptor(object, key)!;
    if (descriptor.writable) values.set(key, descriptor.value);
  }
  if (Array.isArray(object) && !Object.isFrozen(object)) values.set('length', object.length);
  return values;
}

function differingKeys(before: Values, after: Values): string[] {
  const keys = new Set([...before.keys(), ...after.keys()]);
  return [...keys].filter((key) => !Object.is(before.get(key), after.get(key)));
}

class WatchedObject {
  readonly original: Values;
  readonly #object: Properties;
  #lastSeen: Values;
  #keyCount: number;
  /** The properties that may have been changed by something else. */
  #unexplained: Set<string> | undefined;

  constructor(object: Properties) {
    this.#object = object;
    this.original = this.#lastSeen = valuesOf(object);
    this.#keyCount = Object.keys(object).length;
  }

  get canRestore(): boolean {
    return !differingKeys(this.original, this.#lastSeen).some((key) => this.#unexplained?.has(key));
  }

  look(areChangesOwn: boolean): void {
    if (this.#isAsLastSeen()) return;
    const current = valuesOf(this.#object);
    for (const key of areChangesOwn ? [] : differingKeys(this.#lastSeen, current)) {
      (this.#unexplained ??= new Set()).add(key);
    }
    this.#lastSeen = current;
    this.#keyCount = Object.keys(this.#object).length;
  }

  restore(): void {
    const object = this.#object;
    for (const key of differingKeys(this.original, this.#lastSeen)) {
      const value = this.original.get(key);
      if (!this.original.has(key)) Reflect.deleteProperty(object, key);
      else if (Object.hasOwn(object, key)) Reflect.set(object, key, value);
      else Reflect.defineProperty(object, key, { value, ...ORDINARY_PROPERTY });
    }
  }

  #isAsLastSeen(): boolean {
    for (const [key, value] of this.#lastSeen) {
      if (!Object.is(this.#object[key], value)) return false;
    }
    return Object.keys(this.#object).length === this.#keyCount;
  }
}

/** What has changed in a method's arguments and in all that they hold, and by whose doing. */
export class ArgumentChanges {
  /** The number of properties that one look compares. */
  readonly size: number;
  readonly #watched: WatchedObject[] = [];

  constructor(args: readonly unknown[]) {
    const seen = new Map<object, boolean>();
    for (const argument of args) this.#watch(argument, seen, 0);
    this.size = this.#watched.reduce((sum, { original }) => sum + original.size + 1, 0);
  }

  /** Notes the changes since the last look. */
  look(areChangesOwn: boolean): void {
    for (const watched of this.#watched) watched.look(areChangesOwn);
  }

  /** Undoes the method's own changes. Returns false, and undoes nothing, if there are others. */
  restore(): boolean {
    this.look(false);
    if (!this.#watched.every(({ canRestore }) => canRestore)) return false;
    for (const watched of this.#watched.splice(0)) watched.restore();
    return true;
  }

  /**
   * Returns false, and watches nothing of `value`, if any of it is more than data: a request, a
   * service or an EntityManager has state that others use.
   */
  #watch(value: unknown, seen: Map<object, boolean>, depth: number): boolean {
    if (typeof value === 'function' || value instanceof EventEmitter) return false;
    if (!isOrdinary(value) || depth > MAX_DEPTH) return true;
    if (seen.has(value)) return seen.get(value)!;
    seen.set(value, true);
    const { length } = this.#watched;
    const watched = new WatchedObject(value);
    this.#watched.push(watched);
    for (const child of watched.original.values()) {
      if (this.#watch(child, seen, depth + 1)) continue;
      this.#watched.length = length;
      // A decimal or a date object has functions inside, and is a value all the same.
      const isValue = depth > 0 && typeof value.toJSON === 'function';
      seen.set(value, isValue);
      return isValue;
    }
    return true;
  }
}
