import { type AliasedRawBuilder, type RawBuilder, sql } from 'kysely';

/** Types that compare and sort alike. */
export type Family =
  | 'integer'
  | 'decimal'
  | 'double'
  | 'float'
  | 'bit'
  | 'text'
  | 'binary'
  | 'date'
  | 'time'
  | 'enum'
  | 'set'
  | 'other';

export interface Column {
  /** What a query calls it, which under a plugin is not the server's spelling. */
  readonly name: string;
  /** What a result calls it. CamelCasePlugin gives `address_1` as `address1`, and has no way back. */
  readonly rowName: string;
  readonly serverName: string;
  /** The server's type without its size, such as `varchar`. */
  readonly type: string;
  readonly family: Family;
  /** What follows the type in parentheses: a length, or a precision and a scale. */
  readonly size: readonly number[];
  /** The values of an ENUM or a SET in their order, quoted as the server prints them. */
  readonly members: readonly string[];
  readonly collation: string | undefined;
  readonly charset: string | undefined;
  readonly isNullable: boolean;
  readonly isAutoIncrement: boolean;
  /** The server has a value other than NULL for a row that gives none. */
  readonly hasDefault: boolean;
}

const FAMILIES: readonly [Family, RegExp][] = [
  ['integer', /^((tiny|small|medium|big)?int|year)$/],
  ['decimal', /^decimal$/],
  ['double', /^double$/],
  ['float', /^float$/],
  ['bit', /^bit$/],
  ['text', /^((var)?char|(tiny|medium|long)?text|uuid|inet[46])$/],
  ['binary', /^((var)?binary|(tiny|medium|long)?blob)$/],
  ['date', /^(date|datetime|timestamp)$/],
  ['time', /^time$/],
  ['enum', /^enum$/],
  ['set', /^set$/],
];

/** Reads a type as SHOW COLUMNS gives it, such as `decimal(12,2) unsigned`. */
export function parseType(text: string): Pick<Column, 'type' | 'family' | 'size' | 'members'> {
  const [, type = '', size] = /^(\w+)(?:\(([\d,]+)\))?/.exec(text.toLowerCase()) ?? [];
  const family = FAMILIES.find(([, pattern]) => pattern.test(type))?.[0] ?? 'other';
  const members = text.match(/'(?:[^']|'')*'|(?<=[(,])x'[\da-f]*'/gi) ?? [];
  return { type, family, size: size?.split(',').map(Number) ?? [], members };
}

/** Kysely would look for a table or an alias in a name that is given as a string. */
export function refTo(column: Column): RawBuilder<unknown> {
  return sql.id(column.name);
}

/** Selects a value for `textOf`. The prefix keeps `typeCast` and plugins that parse JSON away from it. */
export function asText(
  value: RawBuilder<unknown>,
  alias: string,
): AliasedRawBuilder<unknown, string> {
  return sql`concat('=', ${value})`.as(alias);
}

export function textOf(cell: unknown): string | null {
  return cell === null ? null : (cell as string).toString().slice(1);
}

/** Not IS NULL, which also finds the zero dates of a NOT NULL column. */
export function isNull(value: RawBuilder<unknown>): RawBuilder<boolean> {
  return sql`${value} <=> null`;
}

/** Asks the server about a column's present type. Only these types have no character set until printed. */
export function isNumberOrTime(value: RawBuilder<unknown>): RawBuilder<boolean> {
  return sql`(charset(${value}) = 'binary' and charset(concat(${value})) <> 'binary')`;
}
