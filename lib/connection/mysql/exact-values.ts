import type { ConnectionOptions, QueryOptions } from 'mysql2';
import { parseDate, parseJson } from './parse-values.js';

type Parser = (text: string) => unknown;
type Row = Record<string, unknown>;

/** mysql2's column definition, and the field that it gives to `typeCast`. */
interface Column {
  readonly name: string;
  readonly columnType?: number;
  readonly type?: unknown;
  /** MariaDB sends JSON as text, and marks it here. */
  readonly extendedFormat?: string;
}

const COLUMN_TYPES = { DATE: 10, DATETIME: 12, JSON: 245 } as const;
const DATE_TYPES = ['DATE', 'DATETIME'] as const;

/** The offset of the `timezone` option, or undefined for the process's own zone. */
function offsetMsOf(timezone = 'local'): number | undefined {
  if (timezone === 'local') return undefined;
  const minutes = Number(timezone.slice(1, 3)) * 60 + Number(timezone.slice(4, 6));
  return (timezone.startsWith('-') ? -minutes : minutes) * 60_000;
}

/**
 * Reads the types that mysql2 can change with no error: zero dates, years below 100, and large
 * integers in JSON. mysql2 is asked for those columns as text, and they are parsed here instead.
 * That is asked for each query and not of the connection, so a query that does not go through this
 * class gets mysql2's own results.
 */
export class ExactValues {
  /** By a type's number and by its name. What the app wants as text has no parser. */
  readonly #parsers = new Map<unknown, Parser>();
  readonly #dateStrings: ConnectionOptions['dateStrings'];
  readonly #typeCast: ConnectionOptions['typeCast'];

  constructor({ dateStrings = false, jsonStrings, timezone, typeCast = true }: ConnectionOptions) {
    const offsetMs = offsetMsOf(timezone);
    const wantedAsText = dateStrings === true ? DATE_TYPES : dateStrings || [];
    for (const type of DATE_TYPES) {
      if (!wantedAsText.includes(type)) this.#parse(type, (text) => parseDate(text, offsetMs));
    }
    if (!jsonStrings) this.#parse('JSON', parseJson);
    this.#dateStrings = dateStrings === true || [...wantedAsText, ...DATE_TYPES];
    // The app's own typeCast decides, and gets the exact value if it asks for the default one.
    this.#typeCast =
      typeof typeCast === 'function'
        ? (field, next) => typeCast(field, () => parsed(next(), this.#parserFor(field)))
        : typeCast;
  }

  queryOptions(sql: string): QueryOptions {
    const options = {
      sql,
      dateStrings: this.#dateStrings,
      jsonStrings: true,
      typeCast: this.#typeCast,
    };
    return options as QueryOptions;
  }

  /** Converts in place. A procedure gives a list of results, with a list of columns for each. */
  convertResult(result: unknown, fields: unknown): void {
    const rows = result as unknown[];
    const columns = fields as unknown[];
    if (columns[0] === undefined || Array.isArray(columns[0])) {
      columns.forEach((each, index) => each && this.convertResult(rows[index], each));
      return;
    }
    const convert = this.rowConverter(columns);
    if (convert) for (const row of rows) convert(row);
  }

  /** What converts a row of these columns in place, or undefined if there is nothing to convert. */
  rowConverter(fields: unknown): ((row: unknown) => void) | undefined {
    if (this.#typeCast !== true) return undefined;
    let parsers: Map<string, Parser> | undefined;
    for (const column of fields as readonly Column[]) {
      const parser = this.#parserFor(column);
      // Of several columns with one name, the row holds the last.
      if (parser) (parsers ??= new Map()).set(column.name, parser);
      else parsers?.delete(column.name);
    }
    if (!parsers) return undefined;
    const steps = Array.from(parsers, ([name, parser]) => ({ name, parser }));
    return (row) => {
      for (const { name, parser } of steps) (row as Row)[name] = parsed((row as Row)[name], parser);
    };
  }

  #parse(type: keyof typeof COLUMN_TYPES, parser: Parser): void {
    this.#parsers.set(type, parser).set(COLUMN_TYPES[type], parser);
  }

  #parserFor({ extendedFormat, columnType, type }: Column): Parser | undefined {
    return this.#parsers.get(extendedFormat === 'json' ? 'JSON' : (columnType ?? type));
  }
}

function parsed(cell: unknown, parser: Parser | undefined): unknown {
  return parser && typeof cell === 'string' ? parser(cell) : cell;
}
