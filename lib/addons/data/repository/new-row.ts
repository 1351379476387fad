import { type RawBuilder, sql } from 'kysely';
import { type Column, refTo } from '../table/column.js';
import { isRealDay, writableValue } from '../table/dates.js';
import { decimalOf, equals } from '../table/equals.js';
import type { Row, TableShape } from '../table/table-shape.js';
import { allOf, type BoundTable } from './bound-table.js';

/** What the column makes of a value that it rounds, pads or trims. Undefined for other values. */
function asStored(column: Column, value: unknown): unknown {
  const { family, type, size } = column;
  const precision = sql.lit(size[0] ?? 0);
  if (family === 'date') {
    if (typeof value === 'string' && !isRealDay(value)) return undefined;
    // MySQL rounds to the second for a DATE too, which can give the next day.
    const time = sql`cast(${writableValue(column, value)} as datetime(${precision}))`;
    return type === 'date' ? sql`date(${time})` : time;
  }
  if (family === 'time') return sql`cast(${value} as time(${precision}))`;
  if (family === 'decimal') {
    const exact = decimalOf(column, String(value));
    return exact && sql`round(${exact}, ${sql.lit(size[1] ?? 0)})`;
  }
  if (type === 'binary') return sql`cast(${value} as binary(${precision}))`;
  return type === 'char' && typeof value === 'string' ? sql`rtrim(${value})` : undefined;
}

function equalsStored(column: Column, value: unknown, subject: string): RawBuilder<boolean> {
  // First, since it checks the value.
  const exact = equals(column, value, subject);
  const stored = asStored(column, value);
  return stored === undefined ? exact : sql`${refTo(column)} = ${stored}`;
}

/** The key's AUTO_INCREMENT column, if the server is to choose its value. */
export function generatedColumn(key: readonly Column[], given: Row): Column | undefined {
  return key.find(({ name, isAutoIncrement }) => isAutoIncrement && Number(given[name] ?? 0) === 0);
}

/**
 * How to find a new row. Without its key that is impossible, so this throws before the write.
 * A generated id is new, so with one the server may fill in the rest of the key.
 */
export function newRowFinder(
  table: BoundTable,
  shape: TableShape,
  given: Row,
  stamps: Row,
): (insertId?: bigint) => RawBuilder<boolean> {
  const key = table.keyColumns(shape);
  const generated = generatedColumn(key, given);
  const isLeftToServer = (column: Column): boolean =>
    column === generated ||
    (given[column.name] === undefined && (column.hasDefault || column.name in stamps));
  const values = { ...given, ...stamps };
  const known = key
    .filter((column) => !generated || !isLeftToServer(column))
    .map((column) => equalsStored(column, values[column.name], table.describeKeyPart(column)));
  if (!generated) return () => allOf(known);
  // The driver reads the upper half of BIGINT UNSIGNED as negative.
  return (insertId = 0n) =>
    allOf([equals(generated, BigInt.asUintN(64, insertId), 'The new id'), ...known]);
}
