import { unknownKeyProblems } from '../../../config/unknown-keys.js';
import { DatabaseConfigError } from '../../../errors/input-errors.js';
import { checkOptions, isCount } from '../checks.js';
import type { Column } from '../table/column.js';
import type { Row, TableShape } from '../table/table-shape.js';
import type { RepositoryOptions } from './types.js';

export type LooseOptions = RepositoryOptions<Record<string, Row>, string>;

const OPTIONS = ['table', 'key', 'version', 'softDelete', 'audit', 'maxPageSize'];
const AUDIT_OPTIONS = ['createdAt', 'updatedAt', 'createdBy', 'updatedBy', 'actor'];

export function checkRepositoryOptions(options: LooseOptions): void {
  checkOptions(options, OPTIONS, 'Repository');
  const { table, key, audit = {}, maxPageSize } = options;
  const problems = unknownKeyProblems(audit, AUDIT_OPTIONS, 'audit');
  if (typeof table !== 'string' || table === '') problems.push('table must name a table');
  if (typeof key !== 'string') problems.push('key must name one column');
  if (maxPageSize !== undefined && !isCount(maxPageSize)) {
    problems.push('maxPageSize must be a whole number, 1 or more');
  }
  if ((audit.createdBy ?? audit.updatedBy) !== undefined && typeof audit.actor !== 'function') {
    problems.push('audit.actor must be a function, to fill createdBy and updatedBy');
  }
  if (problems.length > 0) throw new DatabaseConfigError(problems);
}

/** Checks the options against the table as the server has it. */
export function checkShape(options: LooseOptions, shape: TableShape): void {
  const { table, key, version, softDelete, audit = {} } = options;
  const problems: string[] = [];
  const need = (
    option: string,
    name: string | undefined,
    what: string,
    fits: (column: Column) => boolean = () => true,
  ): void => {
    if (name === undefined || (shape.has(name) && fits(shape.column(name)))) return;
    problems.push(`${option} ("${name}") must be ${what} of "${table}"`);
  };
  const isTime = ({ family }: Column): boolean => family === 'date';
  need('key', key, 'a unique, NOT NULL column', (c) => c.isUnique && !c.isNullable);
  need(
    'version',
    version,
    'a NOT NULL integer column',
    (c) => c.family === 'integer' && !c.isNullable,
  );
  need('softDelete', softDelete, 'a nullable time column', (c) => isTime(c) && c.isNullable);
  need('audit.createdAt', audit.createdAt, 'a time column', isTime);
  need('audit.updatedAt', audit.updatedAt, 'a time column', isTime);
  need('audit.createdBy', audit.createdBy, 'a column');
  need('audit.updatedBy', audit.updatedBy, 'a column');
  if (problems.length > 0) throw new DatabaseConfigError(problems);
}
