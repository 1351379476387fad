import type { FieldPacket, TypeCastField } from 'mysql2';
import type { Answer } from '../mysql2/client.js';

/** A statement's answer, as Prisma takes it. */
export interface ResultSet {
  readonly columnNames: string[];
  readonly columnTypes: number[];
  readonly rows: unknown[][];
  readonly lastInsertId?: string;
}

/** Prisma's `ColumnTypeEnum`. */
const PRISMA_TYPES = {
  int32: 0,
  int64: 1,
  float: 2,
  double: 3,
  numeric: 4,
  text: 7,
  date: 8,
  time: 9,
  dateTime: 10,
  json: 11,
  bytes: 13,
} as const;

/** By the protocol's number for a type. The rest are strings of characters or of bytes. */
const COLUMN_TYPES: Readonly<Record<number, keyof typeof PRISMA_TYPES>> = {
  0: 'numeric',
  1: 'int32',
  2: 'int32',
  3: 'int32',
  4: 'float',
  5: 'double',
  6: 'int32',
  7: 'dateTime',
  8: 'int64',
  9: 'int32',
  10: 'date',
  11: 'time',
  12: 'dateTime',
  13: 'int32',
  16: 'bytes',
  245: 'json',
  246: 'numeric',
  255: 'bytes',
};
const INT_COLUMN = 3;
const UNSIGNED_FLAG = 32;
const BINARY_CHARSET = 63;

/** A date with a zero in it has no `Date`. It throws, as in Prisma's own adapter. */
function isoDateTime(text: string): string {
  return new Date(`${text.replace(' ', 'T')}Z`).toISOString();
}

/** Reads each type in one way, whatever the options of the connection are. */
function typeCast(field: TypeCastField, next: () => unknown): unknown {
  switch (field.type) {
    case 'LONGLONG':
    case 'DECIMAL':
    case 'NEWDECIMAL':
      return field.string('ascii');
    case 'GEOMETRY':
    case 'VECTOR':
      return field.buffer();
    default:
      return next();
  }
}

export const RESULT_OPTIONS = { rowsAsArray: true, dateStrings: true, jsonStrings: true, typeCast };

/** MariaDB's JSON is text, as in Prisma's own adapter, so a raw query leaves it unparsed. */
function typeOf({ columnType = -1, characterSet, flags }: FieldPacket): number {
  if (columnType === INT_COLUMN && Number(flags) & UNSIGNED_FLAG) return PRISMA_TYPES.int64;
  const fallback = characterSet === BINARY_CHARSET ? 'bytes' : 'text';
  return PRISMA_TYPES[COLUMN_TYPES[columnType] ?? fallback];
}

export function toResultSet([result, fields]: Answer): ResultSet {
  if (!Array.isArray(result)) {
    const { insertId } = result as { insertId: number | string };
    return { columnNames: [], columnTypes: [], rows: [], lastInsertId: String(insertId) };
  }
  const columns = fields as FieldPacket[];
  // A procedure gives several results, and Prisma has room for one.
  if (Array.isArray(columns[0])) return toResultSet([result[0], columns[0]]);
  const rows = result as unknown[][];
  const columnTypes = columns.map(typeOf);
  columnTypes.forEach((type, index) => {
    if (type !== PRISMA_TYPES.dateTime) return;
    for (const row of rows) row[index] &&= isoDateTime(row[index] as string);
  });
  return { columnNames: columns.map(({ name }) => name), columnTypes, rows };
}

export function affectedRowsOf([result]: Answer): number {
  return (result as { affectedRows?: number }).affectedRows ?? 0;
}
