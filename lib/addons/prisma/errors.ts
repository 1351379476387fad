import { QueryError } from '../../errors/query-errors.js';
import { describeError } from '../../errors/summary.js';

/** The `cause` of Prisma's `DriverAdapterError`. Its `kind` decides the code, such as P2002. */
interface Details {
  readonly kind: string;
  readonly [detail: string]: unknown;
}

const FIRST_QUOTED = /'([^']*)'/;
const LAST_QUOTED = /'([^']*)'[^']*$/;
const FOREIGN_KEY_COLUMN = /FOREIGN KEY \(`([^`]*)`/;

function detailsOf({ errno, message, sqlState }: QueryError): Details {
  const find = (pattern: RegExp): string | undefined => pattern.exec(message)?.[1];
  const onField = (name: string | undefined): object | undefined =>
    name === undefined ? undefined : { fields: [name] };
  switch (errno) {
    case 1062: {
      const path = find(LAST_QUOTED)?.split('.') ?? [];
      const index = path.pop();
      const constraint = index === undefined ? undefined : { index };
      return { kind: 'UniqueConstraintViolation', constraint, table: path.join('.') || undefined };
    }
    case 1451:
    case 1452: {
      const constraint = onField(find(FOREIGN_KEY_COLUMN));
      return { kind: 'ForeignKeyConstraintViolation', constraint };
    }
    case 1048:
    case 1263:
    case 1364:
      return { kind: 'NullConstraintViolation', constraint: onField(find(FIRST_QUOTED)) };
    case 1264:
      return { kind: 'ValueOutOfRange', cause: message };
    case 1406:
      return { kind: 'LengthMismatch', column: find(FIRST_QUOTED) };
    case 1054:
      return { kind: 'ColumnNotFound', column: find(FIRST_QUOTED) };
    case 1146:
      return { kind: 'TableDoesNotExist', table: find(FIRST_QUOTED)?.split('.').pop() };
    case 1007:
      return { kind: 'DatabaseAlreadyExists', db: find(FIRST_QUOTED) };
    case 1044:
      return { kind: 'DatabaseAccessDenied', db: find(LAST_QUOTED) };
    case 1049:
      return { kind: 'DatabaseDoesNotExist', db: find(LAST_QUOTED) };
    case 1191:
      return { kind: 'MissingFullTextSearchIndex' };
    case 1213:
      return { kind: 'TransactionWriteConflict' };
    default:
      return { kind: 'mysql', code: errno, message, state: sqlState, cause: undefined };
  }
}

/** Prisma knows this class by its name, and puts it in `meta.driverAdapterError`. */
class DriverAdapterError extends Error {
  override readonly name = 'DriverAdapterError';
  override readonly cause: Details;
  readonly #driverError: QueryError;

  constructor(error: QueryError) {
    const details = detailsOf(error);
    super(details.kind === 'mysql' ? error.message : details.kind);
    this.cause = { originalCode: String(error.errno), originalMessage: error.message, ...details };
    this.#driverError = error;
  }

  /** For `databaseErrorIn`. As a getter it adds nothing to a logged or serialized `meta`. */
  get driverError(): QueryError {
    return this.#driverError;
  }
}

/** Takes an error through Prisma, which would replace one that has a `code`. */
class WrappedError extends Error {
  constructor(cause: unknown) {
    super(cause instanceof Error ? cause.message : describeError(cause), { cause });
  }
}

/** The server's answer to a statement becomes Prisma's error. `throwUnwrapped` restores any other. */
export function throwForPrisma(error: unknown): never {
  const isFromServer = error instanceof QueryError && error.errno !== undefined;
  throw isFromServer ? new DriverAdapterError(error) : new WrappedError(error);
}

export function throwUnwrapped(error: unknown): never {
  throw error instanceof WrappedError ? error.cause : error;
}
