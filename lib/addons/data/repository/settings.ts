import { callback, count, filledText, nested, satisfying } from '../../../config/fields.js';
import { Problems } from '../../../config/problems.js';
import { readSection } from '../../../config/section.js';
import { readMethodOptions } from '../checks.js';
import type { Column } from '../table/column.js';
import type { TableShape } from '../table/table-shape.js';
import type { AuditOptions } from './types.js';

/** A repository's options, checked and with their defaults. */
export interface RepositorySettings {
  readonly table: string;
  readonly key: readonly string[];
  /** The key was given as a list, so callers pass its values as an object. */
  readonly isCompositeKey: boolean;
  readonly version: string | undefined;
  readonly softDelete: string | undefined;
  readonly audit: AuditOptions<string>;
  readonly maxPageSize: number;
}

const DEFAULT_MAX_PAGE_SIZE = 100;

function isKey(value: unknown): boolean {
  const names: unknown[] = Array.isArray(value) ? value : [value];
  const areDistinct = new Set(names).size === names.length;
  return names.length > 0 && areDistinct && names.every((name) => typeof name === 'string');
}

const FIELDS = {
  table: filledText,
  key: satisfying<string | string[]>(isKey, 'must name a column, or list different columns'),
  version: filledText,
  softDelete: filledText,
  audit: nested,
  maxPageSize: count(1),
};

const AUDIT_FIELDS = {
  createdAt: filledText,
  updatedAt: filledText,
  createdBy: filledText,
  updatedBy: filledText,
  actor: callback<NonNullable<AuditOptions<string>['actor']>>(),
};

function checkAudit(input: unknown, problems: Problems): void {
  const { createdBy, updatedBy, actor } = readSection(AUDIT_FIELDS, input, 'audit', problems);
  // An `actor` that is a method of a class is not enumerable, so only the input shows it.
  const hasActor = typeof (actor ?? (input as AuditOptions<string> | null)?.actor) === 'function';
  if ((createdBy ?? updatedBy) !== undefined && !hasActor) {
    problems.add('audit.actor', 'must be a function, to fill createdBy and updatedBy');
  }
}

export function readRepositorySettings(options: unknown): RepositorySettings {
  const given = readMethodOptions(FIELDS, options, 'Repository', {
    required: ['table', 'key'],
    check: ({ audit }, problems) => checkAudit(audit, problems),
  });
  return {
    table: given.table!,
    key: [given.key!].flat(),
    isCompositeKey: Array.isArray(given.key),
    version: given.version,
    softDelete: given.softDelete,
    audit: given.audit ?? {},
    maxPageSize: given.maxPageSize ?? DEFAULT_MAX_PAGE_SIZE,
  };
}

/** Checks the settings against the table as the server has it. */
export function checkShape(settings: RepositorySettings, shape: TableShape): void {
  const { table, key, version, softDelete, audit } = settings;
  const problems = new Problems();
  const need = (
    option: string,
    name: string | undefined,
    what: string,
    fits: (column: Column) => boolean = () => true,
  ): void => {
    if (name === undefined || (shape.has(name) && fits(shape.column(name)))) return;
    problems.add(option, `("${name}") must be ${what} of "${table}"`);
  };
  const isTime = ({ family }: Column): boolean => family === 'date';
  for (const name of key) need('key', name, 'a NOT NULL column', (c) => !c.isNullable);
  // A partitioned table cannot have a unique index on its id alone. Each use then checks for twins.
  const hasSerial = key.some((name) => shape.has(name) && shape.column(name).isAutoIncrement);
  if (!hasSerial && !shape.uniqueIndexWithin(key)) {
    problems.add(
      'key',
      `("${key.join('", "')}") must be unique in "${table}": name all columns of its primary ` +
        "key or of a unique index, such as key: ['tenantId', 'id']",
    );
  }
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
  problems.throwIfAny();
}
