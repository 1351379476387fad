import { EventEmitter } from 'node:events';
import { types } from 'node:util';
import { LazyContext, scopeOf, storedContext } from '../../transaction/state/context.js';
import type { TransactionManager } from '../../transaction/transaction-manager.js';

/** Deeper than this, an object is left as it is, so that a long chain cannot overflow the stack. */
const MAX_DEPTH = 200;

type Properties = Record<string, unknown>;

interface Saved {
  readonly object: Properties;
  readonly values: ReadonlyMap<string, unknown>;
}

const isOrdinary = (value: unknown): value is Properties =>
  Array.isArray(value) ||
  (typeof value === 'object' &&
    !types.isProxy(value) &&
    Object.prototype.toString.call(value) === '[object Object]');

/** Getters are not called. */
function valuesOf(object: Properties): Map<string, unknown> {
  const values = new Map<string, unknown>();
  for (const key of Object.keys(object)) {
    const descriptor = Object.getOwnPropertyDescriptor(object, key)!;
    if (descriptor.writable) values.set(key, descriptor.value);
  }
  if (Array.isArray(object) && !Object.isFrozen(object)) values.set('length', object.length);
  return values;
}

/**
 * Saves `value` and all that it holds. Returns false, and saves nothing, if any of that is more than
 * data: a request, a service or an EntityManager has state that others use, which must not go back.
 */
function save(value: unknown, saved: Saved[], seen: Map<object, boolean>, depth: number): boolean {
  if (typeof value === 'function' || value instanceof EventEmitter) return false;
  if (!isOrdinary(value) || depth > MAX_DEPTH) return true;
  if (seen.has(value)) return seen.get(value)!;
  seen.set(value, true);
  const { length } = saved;
  const values = valuesOf(value);
  saved.push({ object: value, values });
  for (const child of values.values()) {
    if (save(child, saved, seen, depth + 1)) continue;
    saved.length = length;
    // A decimal or a date object has functions inside, and is a value all the same.
    const isValue = depth > 0 && typeof value.toJSON === 'function';
    seen.set(value, isValue);
    return isValue;
  }
  return true;
}

function restore({ object, values }: Saved): void {
  for (const key of valuesOf(object).keys()) {
    if (!values.has(key)) Reflect.deleteProperty(object, key);
  }
  for (const [key, value] of values) {
    if (Object.hasOwn(object, key)) Reflect.set(object, key, value);
    else Reflect.defineProperty(object, key, { value, ...ORDINARY_PROPERTY });
  }
}

const ORDINARY_PROPERTY = { writable: true, enumerable: true, configurable: true };

/**
 * Gives a function that puts a method's arguments back as they are now, in place. TypeORM writes
 * ids and versions into entities, so a retry could overwrite the row that has such an id by then.
 */
export function snapshotArguments(args: readonly unknown[]): () => void {
  const saved: Saved[] = [];
  const seen = new Map<object, boolean>();
  for (const argument of args) save(argument, saved, seen, 0);
  return () => saved.forEach(restore);
}

/** Makes each retry of a method start with its arguments as they are now. */
export function restoringArguments(
  { runtime }: TransactionManager,
  call: () => unknown,
  args: readonly unknown[],
): () => unknown {
  const stored = storedContext();
  // A method inside another transaction is never retried by itself.
  if (scopeOf(stored instanceof LazyContext ? stored.peek() : stored, runtime)?.isOpen) return call;
  const restoreAll = snapshotArguments(args);
  let isRetry = false;
  return () => {
    if (isRetry) restoreAll();
    isRetry = true;
    return call();
  };
}
