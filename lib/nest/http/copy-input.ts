import { types } from 'node:util';
import { isPlain } from '../../support/encoding/is-plain.js';

/** By definition, since assigning to a key named `__proto__` would change the prototype. */
export function put(target: object, key: string, value: unknown): void {
  Reflect.defineProperty(target, key, {
    value,
    writable: true,
    enumerable: true,
    configurable: true,
  });
}

/**
 * A deep copy of what parsers produce. Instances of other classes are shared, where structuredClone
 * would strip or refuse them. It does not recurse, as the client chooses the depth.
 */
export function copyInput<Input>(input: Input): Input {
  const copies = new Map<object, object>();
  const copyOf = (value: unknown): unknown => {
    if (typeof value !== 'object' || value === null) return value;
    if (Buffer.isBuffer(value)) return Buffer.from(value);
    if (types.isDate(value)) return new Date(value);
    if (!Array.isArray(value) && !isPlain(value)) return value;
    if (!copies.has(value)) {
      copies.set(value, Array.isArray(value) ? [] : Object.create(Object.getPrototypeOf(value)));
    }
    return copies.get(value);
  };
  const root = copyOf(input);
  // A Map's iterator also visits what is added meanwhile.
  for (const [source, copy] of copies) {
    for (const [key, value] of Object.entries(source)) put(copy, key, copyOf(value));
  }
  return root as Input;
}
