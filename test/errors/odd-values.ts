const errorWith = (fields: object) => Object.assign(new Error('odd'), fields);

const withFailingGetter = (key: string) =>
  Object.defineProperty(new Error('odd'), key, {
    get() {
      throw new Error(`no ${key}`);
    },
  });

/** What JavaScript allows to be thrown, and careless code cannot describe. */
export const ODD_VALUES: Record<string, () => unknown> = {
  undefined: () => undefined,
  null: () => null,
  'a symbol': () => Symbol('odd'),
  'an object without a prototype': () => Object.create(null),
  'an undefined message': () => errorWith({ message: undefined }),
  'an object as the message': () => errorWith({ message: Object.create(null) }),
  'a symbol as the name': () => errorWith({ name: Symbol('odd') }),
  'a null stack': () => errorWith({ stack: null }),
  'a number as the SQL': () => errorWith({ sqlMessage: 'odd', sql: 1 }),
  'a message that throws': () => withFailingGetter('message'),
  'a name that throws': () => withFailingGetter('name'),
  'a cause that throws': () => withFailingGetter('cause'),
  'its own cause': () => {
    const error = new Error('odd');
    return Object.assign(error, { cause: error });
  },
  'a revoked proxy': () => {
    const { proxy, revoke } = Proxy.revocable({}, {});
    revoke();
    return proxy;
  },
};
