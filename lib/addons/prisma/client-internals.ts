import { DatabaseConfigError } from '../../errors/input-errors.js';

// All that this package uses of Prisma's client beyond its public API.

/** One call of a model's method, or one raw query. */
export interface PrismaRequest {
  /** Such as `findMany`, `create` or `executeRaw`. */
  readonly action: string;
  readonly args?: Readonly<Record<string, unknown>>;
  /** Set within `$transaction`. Only its array form has a lock. */
  readonly transaction?: { readonly lock?: object };
}

const MODEL_WRITE = /^(create|update|upsert|delete)/;

export function isModelWrite({ action }: PrismaRequest): boolean {
  return MODEL_WRITE.test(action);
}

export function isWrite(request: PrismaRequest): boolean {
  return isModelWrite(request) || request.action === 'executeRaw';
}

/** An `Sql`, or `[sql, ...values]`. */
export type RawQuery = { readonly sql?: unknown; readonly 0?: unknown } | undefined;

/** What a query keeps of its one run. */
export type Remembered = Pick<Promise<unknown>, 'then' | 'catch' | 'finally'>;

export interface Batcher {
  request(request: PrismaRequest): Promise<unknown>;
}

/** Starts a query when it is first awaited, or each time that it is part of an array transaction. */
export type StartQuery = (transaction?: object) => unknown;

export interface ClientInternals {
  $transaction(this: unknown, input: unknown, options?: unknown): Promise<unknown>;
  $disconnect(): Promise<void>;
  _createPrismaPromise(start: StartQuery, operation?: unknown): Promise<unknown>;
  _request(this: unknown, request: PrismaRequest): Remembered;
  $queryRawInternal(
    this: unknown,
    transaction: PrismaRequest['transaction'],
    method: string,
    query: RawQuery,
    ...rest: unknown[]
  ): Remembered;
  readonly _engineConfig: { readonly adapter?: object };
  readonly _requestHandler: {
    request(request: PrismaRequest): Promise<unknown>;
    dataloader: Batcher & { readonly options?: object };
  };
}

export function internalsOf(client: object): ClientInternals {
  const found = (client ?? {}) as Partial<ClientInternals> & { $on?: unknown };
  // Clients from `$extends` and `$transaction` have no `$on`.
  if (typeof found.$on !== 'function') {
    throw new DatabaseConfigError(['attachPrisma takes the PrismaClient itself, before $extends']);
  }
  const handler = found._requestHandler;
  const isKnown =
    typeof handler?.request === 'function' &&
    typeof handler.dataloader?.request === 'function' &&
    typeof handler.dataloader.options === 'object' &&
    typeof found._createPrismaPromise === 'function' &&
    typeof found._request === 'function' &&
    typeof found.$queryRawInternal === 'function' &&
    typeof found._engineConfig === 'object';
  if (isKnown) return found as ClientInternals;
  throw new DatabaseConfigError([
    'attachPrisma does not know this version of Prisma. It is known to work with 7.10',
  ]);
}

/** Makes further batchers like the client's own. */
export function batcherFactoryOf({ _requestHandler }: ClientInternals): () => Batcher {
  const { constructor, options } = _requestHandler.dataloader;
  return () => Reflect.construct(constructor, [options]) as Batcher;
}

/** The `transaction` of each request that is made through a callback's `tx`. */
export function transactionOf(tx: object): object {
  let found: object | undefined;
  const query = (tx as ClientInternals)._createPrismaPromise(async (given) => void (found = given));
  void query.then();
  return found!;
}
