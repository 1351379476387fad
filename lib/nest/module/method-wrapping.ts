export type Method = (this: unknown, ...args: unknown[]) => unknown;

const NOT_WORK = new Set([
  'constructor',
  'onModuleInit',
  'onApplicationBootstrap',
  'onModuleDestroy',
  'beforeApplicationShutdown',
  'onApplicationShutdown',
]);

/** Gives `wrapper` the method's name, arity and metadata, so the order of decorators does not matter. */
export function standIn(method: Method, wrapper: Method): Method {
  for (const key of Reflect.getOwnMetadataKeys(method)) {
    Reflect.defineMetadata(key, Reflect.getOwnMetadata(key, method), wrapper);
  }
  return Object.defineProperties(wrapper, {
    name: { value: method.name },
    length: { value: method.length },
  });
}

/** A class's methods, inherited ones included, less its constructor and Nest's lifecycle hooks. */
export function inheritedMethods(prototype: object): Map<string, Method> {
  const seen = new Set(NOT_WORK);
  const methods = new Map<string, Method>();
  for (
    let owner = prototype;
    Object.getPrototypeOf(owner) !== null;
    owner = Object.getPrototypeOf(owner)
  ) {
    for (const [name, { value }] of Object.entries(Object.getOwnPropertyDescriptors(owner))) {
      if (!seen.has(name) && typeof value === 'function') methods.set(name, value as Method);
      seen.add(name);
    }
  }
  return methods;
}
