import { EventEmitter } from 'node:events';
import { types } from 'node:util';
import { watchContents } from './watched-contents.js';
import { type Properties, type Watched, WatchedObject } from './watched-object.js';

/** Deeper than this, an object is left as it is, so that a long chain cannot overflow the stack. */
const MAX_DEPTH = 200;

/** Instances that hold an event emitter. Finding it in a data source again would be slow. */
const services = new WeakSet<object>();

const isOrdinary = (value: object): value is Properties =>
  Array.isArray(value) || Object.prototype.toString.call(value) === '[object Object]';

/** Whether it is made by a class. A plain object may come from another realm, as under Jest. */
function isInstance(value: object): boolean {
  const prototype: unknown = Object.getPrototypeOf(value);
  return !Array.isArray(value) && prototype !== null && Object.getPrototypeOf(prototype) !== null;
}

/** What has changed in a method's arguments and in all that they hold, and by whose doing. */
export class ArgumentChanges {
  /** The number of properties that one look compares. */
  readonly size: number;
  readonly #watched: Watched[] = [];
  /** The objects of `#watched`, as a list in the same order and as a set. */
  readonly #objects: object[] = [];
  readonly #seen = new Set<object>();

  constructor(args: readonly unknown[]) {
    for (const argument of args) this.#watch(argument, 0, false);
    this.size = this.#watched.reduce((sum, { size }) => sum + size, 0);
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
   * An event emitter is left alone, and so is an instance that holds one at any depth: a request, a
   * service or an EntityManager has state that others use. Returns false to tell that instance.
   */
  #watch(value: unknown, depth: number, isInInstance: boolean): boolean {
    if (typeof value !== 'object' || value === null || types.isProxy(value)) return true;
    if (value instanceof EventEmitter || services.has(value)) return false;
    if (depth > MAX_DEPTH || this.#seen.has(value)) return true;
    const watched = isOrdinary(value) ? new WatchedObject(value) : watchContents(value);
    if (!watched) return true;
    const start = this.#watched.length;
    this.#watched.push(watched);
    this.#objects.push(value);
    this.#seen.add(value);
    const mayBeService = watched instanceof WatchedObject && isInstance(value);
    const mustBeData = isInInstance || mayBeService;
    for (const child of watched.children) {
      if (this.#watch(child, depth + 1, mustBeData) || !mustBeData) continue;
      this.#watched.length = start;
      // Another argument may hold them too.
      for (const object of this.#objects.splice(start)) this.#seen.delete(object);
      // What can be serialised is a value to its holder, which stays watched.
      if ('toJSON' in value) return true;
      if (mayBeService) services.add(value);
      return false;
    }
    return true;
  }
}
