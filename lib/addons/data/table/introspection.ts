import { CompiledQuery, sql } from 'kysely';
import { DatabaseError } from '../../../errors/database-error.js';
import { type Column, parseType } from './column.js';
import type { IndexPart, LooseDatabase, UniqueIndex } from './table-shape.js';

type TextRow = Record<string, string | null | undefined>;

const TABLE_NAME = /from ((?:`(?:[^`]|``)+`\.?)+)/;
const ER_TABLEACCESS_DENIED_ERROR = 1142;

/** The package's own question. It is left out of query events, and its cells are read as text. */
export async function askServer(
  db: LooseDatabase,
  text: string,
  parameters: unknown[] = [],
): Promise<TextRow[]> {
  const query = { ...CompiledQuery.raw(text, parameters), isInternal: true };
  return (await db.executeQuery<TextRow>(query)).rows;
}

/** A numeric setting of the session, or undefined if the server has no such setting. */
export async function readVariable(
  db: LooseDatabase,
  name: 'max_allowed_packet' | 'sort_buffer_size',
): Promise<number | undefined> {
  // Not SELECT @@, after which ProxySQL stops sharing the connection.
  const [row] = await askServer(db.withoutPlugins(), `show variables like '${name}'`);
  return row && Number(row['Value']);
}

/** Asks about the table under the name and schema that the plugins give it. */
function show(db: LooseDatabase, what: string, table: string): Promise<TextRow[]> {
  const [, serverName] = TABLE_NAME.exec(db.selectFrom(table).selectAll().compile().sql)!;
  return askServer(db.withoutPlugins(), `show ${what} ${serverName}`);
}

/** Passes a row with the server's names through the plugins, to learn what they call each. */
async function rowNamesOf(db: LooseDatabase, names: string[]): Promise<Map<number, string>> {
  const cells = names.map((name, index) => `${index} as \`${name.replaceAll('`', '``')}\``);
  const [row = {}] = await askServer(db, `select ${cells.join(', ')}`);
  return new Map(Object.entries(row).map(([name, index]) => [Number(index), name]));
}

/** The spelling that the plugins turn into the server's, preferring the one that results have. */
function queryNameOf(db: LooseDatabase, rowName: string, serverName: string): string {
  const quoted = sql.id(serverName).compile(db.withoutPlugins()).sql.toLowerCase();
  const leadsToColumn = (name: string): boolean =>
    sql.id(name).compile(db).sql.toLowerCase() === quoted;
  return [rowName, serverName].find(leadsToColumn) ?? rowName;
}

export async function readColumns(
  db: LooseDatabase,
  table: string,
  { withCollations }: { withCollations: boolean },
): Promise<Column[]> {
  const rows = await show(db, withCollations ? 'full columns from' : 'columns from', table);
  const serverNames = rows.map((row) => String(row['Field']));
  const rowNames = await rowNamesOf(db, serverNames);
  return rows.map((row, index) => {
    const serverName = serverNames[index]!;
    const rowName = rowNames.get(index) ?? serverName;
    const extra = String(row['Extra']);
    return {
      name: queryNameOf(db, rowName, serverName),
      rowName,
      serverName,
      ...parseType(String(row['Type'])),
      collation: row['Collation'] ?? undefined,
      charset: row['Collation']?.match(/^[a-z\d]+/)?.[0],
      isNullable: String(row['Null']) === 'YES',
      isAutoIncrement: extra.includes('auto_increment'),
      hasDefault: row['Default'] !== null || extra.includes('GENERATED'),
    };
  });
}

/** Leaves out an index that has an expression, or a column that is not among `columns`. */
export async function readUniqueIndexes(
  db: LooseDatabase,
  table: string,
  columns: readonly Column[],
  definition = '',
): Promise<UniqueIndex[]> {
  // MariaDB adds this column to each index of a system-versioned table. All current rows share its value.
  const rowEnd = /^ +PERIOD FOR SYSTEM_TIME \(.*, [`"](.+)[`"]\)/m.exec(definition)?.[1];
  const indexes = new Map<unknown, (IndexPart | undefined)[]>();
  for (const row of await show(db, 'index from', table)) {
    if (Number(row['Non_unique']) !== 0 || (rowEnd && row['Column_name'] === rowEnd)) continue;
    const column = columns.find(({ serverName }) => serverName === row['Column_name']);
    const part = column && { name: column.name, prefix: Number(row['Sub_part']) || undefined };
    indexes.set(row['Key_name'], [...(indexes.get(row['Key_name']) ?? []), part]);
  }
  return [...indexes.values()].filter((parts): parts is IndexPart[] => !parts.includes(undefined));
}

/**
 * Text that changes whenever the table's columns or indexes do, from one cheap statement. Undefined
 * for an account that has rights on single columns only.
 */
export async function readDefinition(
  db: LooseDatabase,
  table: string,
): Promise<string | undefined> {
  try {
    const [row] = await show(db, 'create table', table);
    return row?.['Create Table']?.replace(/ AUTO_INCREMENT=\d+/, '');
  } catch (error) {
    if (error instanceof DatabaseError && error.errno === ER_TABLEACCESS_DENIED_ERROR) return;
    throw error;
  }
}
