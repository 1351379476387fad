import { CompiledQuery, type Kysely } from 'kysely';
import { InvalidInputError } from '../../../errors/input-errors.js';
import { type Column, parseType } from './column.js';

export type Row = Record<string, unknown>;

/** The public types have checked the names by the time that code sees this. */
export type LooseDatabase = Kysely<Record<string, Row>>;

const TABLE_NAME = /from ((?:`(?:[^`]|``)+`\.?)+)/;

/** A table's columns. A name from outside reaches a query only by being found here. */
export class TableShape {
  readonly #columns: ReadonlyMap<string, Column>;

  constructor(columns: readonly Column[]) {
    this.#columns = new Map(columns.map((column) => [column.name, column]));
  }

  has(name: unknown): boolean {
    return this.#columns.has(name as string);
  }

  /** `subject` says where the name came from. */
  column(name: unknown, subject = 'A query'): Column {
    const column = this.#columns.get(name as string);
    if (column) return column;
    throw new InvalidInputError(`${subject} names a column that does not exist.`);
  }
}

export async function readShape(db: LooseDatabase, table: string): Promise<TableShape> {
  const [, serverName] = TABLE_NAME.exec(db.selectFrom(table).selectAll().compile().sql)!;
  const show = CompiledQuery.raw(`show columns from ${serverName}`);
  const { rows } = await db.withoutPlugins().executeQuery<Row>(show);
  const names = await appNamesOf(
    db,
    rows.map((row) => String(row['Field'])),
  );
  const primaryColumns = rows.filter((row) => String(row['Key']) === 'PRI').length;
  return new TableShape(
    rows.map((row, index) => {
      const key = String(row['Key']);
      const isAutoIncrement = String(row['Extra']).includes('auto_increment');
      return {
        name: names.get(index) ?? String(row['Field']),
        ...parseType(String(row['Type'])),
        isNullable: String(row['Null']) === 'YES',
        isUnique: isAutoIncrement || key === 'UNI' || (key === 'PRI' && primaryColumns === 1),
        isAutoIncrement,
      };
    }),
  );
}

/** Passes a row with the server's names through the plugins, to learn what they call each. */
async function appNamesOf(db: LooseDatabase, names: string[]): Promise<Map<number, string>> {
  const cells = names.map((name, index) => `${index} as \`${name.replaceAll('`', '``')}\``);
  const { rows } = await db.executeQuery<Row>(CompiledQuery.raw(`select ${cells.join(', ')}`));
  return new Map(Object.entries(rows[0] ?? {}).map(([name, index]) => [Number(index), name]));
}
