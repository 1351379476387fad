const ORDINARY_PROPERTY = { writable: true, enumerable: true, configurable: true };

export type Properties = Record<string, unknown>;
type Values = ReadonlyMap<string, unknown>;

/** One object in a method's arguments, and the state that it had at first. */
export interface Watched {
  /** The cost of one look, in compared properties. */
  readonly size: number;
  /** What it held at first. */
  readonly children: Iterable<unknown>;
  /** False if something else may have made a change. */
  readonly canRestore: boolean;
  look(areChangesOwn: boolean): void;
  restore(): void;
}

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

/** The properties of an object or an array. */
export class WatchedObject implements Watched {
  readonly #original: Values;
  readonly #object: Properties;
  #lastSeen: Values;
  #keyCount: number;
  /** The properties that may have been changed by something else. */
  #unexplained: Set<string> | undefined;

  constructor(object: Properties) {
    this.#object = object;
    this.#original = this.#lastSeen = valuesOf(object);
    this.#keyCount = Object.keys(object).length;
  }

  get size(): number {
    return this.#original.size + 1;
  }

  get children(): Iterable<unknown> {
    return this.#original.values();
  }

  get canRestore(): boolean {
    return !differingKeys(this.#original, this.#lastSeen).some((key) =>
      this.#unexplained?.has(key),
    );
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
    for (const key of differingKeys(this.#original, this.#lastSeen)) {
      const value = this.#original.get(key);
      if (!this.#original.has(key)) Reflect.deleteProperty(object, key);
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
