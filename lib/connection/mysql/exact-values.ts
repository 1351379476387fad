import type { ConnectionOptions } from 'mysql2';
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
/** A TIMESTAMP has no early years, and mysql2 reads its zero value correctly. */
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
 * For mysql2's own results, a query skips the conversion and passes its own `dateStrings`,
 * `jsonStrings` and `typeCast`, which override `driverOptions`.
 */
export class ExactValues {
  /** For the connection, as options for each query would cost more. */
  readonly driverOptions: Pick<ConnectionOptions, 'dateStrings' | 'jsonStrings' | 'typeCast'>;
  /** By a type's number and by its name. What the app wants as text has no parser. */
  readonly #parsers = new Map<unknown, Parser>();
  readonly #convertsRows: boolean;

  constructor({ dateStrings = false, jsonStrings, timezone, typeCast = true }: ConnectionOptions) {
    const offsetMs = offsetMsOf(timezone);
    const wantedAsText = dateStrings === true ? DATE_TYPES : dateStrings || [];
    for (const type of DATE_TYPES) {
      if (!wantedAsText.includes(type)) this.#parse(type, (text) => parseDate(text, offsetMs));
    }
    if (!jsonStrings) this.#parse('JSON', parseJson);
    this.#convertsRows = typeCast === true;
    this.driverOptions = {
      dateStrings: dateStrings === true || [...wantedAsText, ...DATE_TYPES],
      jsonStrings: true,
      // The app's own typeCast decides, and gets the exact value if it asks for the default one.
      typeCast:
        typeof typeCast === 'function'
          ? (field, next) => typeCast(field, () => parsed(next(), this.#parserFor(field)))
          : typeCast,
    };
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
    if (!this.#convertsRows) return undefined;
    let steps: { name: string; parser: Parser }[] | undefined;
    for (const column of fields as readonly Column[]) {
      const parser = this.#parserFor(column);
      // Of several columns with one name, the row holds the last.
      const earlier = steps?.findIndex(({ name }) => name === column.name) ?? -1;
      if (earlier >= 0) steps!.splice(earlier, 1);
      if (parser) (steps ??= []).push({ name: column.name, parser });
    }
    if (!steps) return undefined;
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
