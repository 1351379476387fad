import { isRecord } from '../../config/fields.js';
import { Problems } from '../../config/problems.js';
import { type Given, readSection, type Shape } from '../../config/section.js';
import { DatabaseConfigError } from '../../errors/input-errors.js';
import { governs, type UnitOfWork } from '../../transaction/unit-of-work.js';
import type { LooseDatabase } from './table/table-shape.js';

export interface OptionRules<Fields extends Shape> {
  readonly required?: readonly (keyof Fields & string)[];
  /** Checks the options against each other. */
  readonly check?: (given: Given<Fields>, problems: Problems) => void;
}

/**
 * `readSection` for a method with options that are required, or that depend on each other. One
 * `DatabaseConfigError` lists every problem.
 */
export function readMethodOptions<Fields extends Shape>(
  fields: Fields,
  options: unknown,
  method: string,
  { required = [], check }: OptionRules<Fields> = {},
): Given<Fields> {
  const problems = new Problems();
  const given = readSection(fields, options, method, problems);
  for (const name of required) {
    if (!isRecord(options) || options[name] === undefined) {
      problems.add(`${method}.${name}`, 'is required');
    }
  }
  check?.(given, problems);
  problems.throwIfAny();
  return given;
}

/** With another database's transactions, nothing would be atomic, and nothing would say so. */
export function checkPairing(db: LooseDatabase, uow: UnitOfWork): void {
  if (governs(uow, db)) return;
  throw new DatabaseConfigError([
    'db and uow belong to different databases; give @InjectDatabase and @InjectUnitOfWork the same name',
  ]);
}
