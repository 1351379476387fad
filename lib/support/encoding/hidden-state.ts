import { types } from 'node:util';

// No API lists an object's private fields, so they are found in the source of its class.
const PRIVATE_FIELD_USE = /[\w$)\]]\??\.(#[\w$\u0080-\uffff]+)(?![\w$\u0080-\uffff]|\s*\()/g;
/** What TypeScript, SWC, Babel and esbuild turn a private field into, for an older target. */
const COMPILED_PRIVATE_FIELD =
  /(?:\b_\w+_\w+\.set|private_?field_?init\w*|__privateSet)\)?\(\s*this\s*,/i;
const NATIVE = /\{\s*\[native code\]\s*\}$/;

const sourceOf = (value: unknown): string =>
  typeof value === 'function' ? Function.prototype.toString.call(value) : '';

function usesPrivateField(source: string): boolean {
  return Array.from(source.matchAll(PRIVATE_FIELD_USE), ([, name]) => name).some(
    (name) => !source.includes(`static ${name}`),
  );
}

interface Findings {
  readonly hidesState: boolean;
  readonly isBuiltIn: boolean;
}

const findings = new WeakMap<object, Findings>();

function examine(prototype: object): Findings {
  const members: { value?: unknown; get?: unknown }[] = Reflect.ownKeys(prototype).map((key) =>
    Object.getOwnPropertyDescriptor(prototype, key)!,
  );
  const constructor: unknown = Object.getOwnPropertyDescriptor(prototype, 'constructor')?.value;
  const source = members.map(({ value, get }) => sourceOf(value ?? get)).join('\n');
  // What a class puts on its prototype is the same for all instances. After Object.create it is not.
  const passesOnData =
    constructor === undefined &&
    members.some(({ value }) => value !== undefined && typeof value !== 'function');
  return {
    isBuiltIn: NATIVE.test(sourceOf(constructor)),
    hidesState: passesOnData || usesPrivateField(source) || COMPILED_PRIVATE_FIELD.test(source),
  };
}

/** Built-in objects whose properties show all that they hold. A Map or a RegExp does not. */
function showsContent(value: object): boolean {
  return (
    Array.isArray(value) ||
    types.isTypedArray(value) ||
    types.isStringObject(value) ||
    types.isNativeError(value)
  );
}

/** Whether an object may hold state that is in none of its own properties. It runs no user code. */
export function hasHiddenState(value: object): boolean {
  let prototype = Object.getPrototypeOf(value) as object | null;
  for (; prototype; prototype = Object.getPrototypeOf(prototype) as object | null) {
    let found = findings.get(prototype);
    if (!found) findings.set(prototype, (found = examine(prototype)));
    // The last one that is built in is Object.prototype, of this realm or of another.
    if (found.isBuiltIn) return Object.getPrototypeOf(prototype) !== null && !showsContent(value);
    if (found.hidesState) return true;
  }
  return false;
}

/** The own keys that `Object.entries` leaves out, or that an array has beside its items. */
export function unlistedKeys(value: object): (string | symbol)[] {
  const keys = Reflect.ownKeys(value);
  // An array lists its indexes first, and then its length.
  if (Array.isArray(value)) return keys.slice(keys.indexOf('length') + 1);
  // A stack says where an error was made, not what it is. A length follows from the characters.
  const ignored = types.isNativeError(value) ? 'stack' : types.isStringObject(value) && 'length';
  return keys.filter(
    (key) =>
      typeof key === 'symbol' ||
      (key !== ignored && !Object.prototype.propertyIsEnumerable.call(value, key)),
  );
}
