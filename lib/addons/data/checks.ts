import { isRecord } from '../../config/fields.js';
import { unknownKeyProblems } from '../../config/unknown-keys.js';
import { DatabaseConfigError } from '../../errors/input-errors.js';
import type { UnitOfWork } from '../../transaction/unit-of-work.js';
import type { LooseDatabase } from './table/table-shape.js';

/** A misspelt `version` or `lock` would otherwise switch a safeguard off. */
export function checkOptions(options: unknown, known: readonly string[], method: string): void {
  const problems = isRecord(options)
    ? unknownKeyProblems(options, known, method)
    : [`${method} takes its options as an object`];
  if (problems.length > 0) throw new DatabaseConfigError(problems);
}

/** With another database's units, nothing would be atomic, and nothing would say so. */
export function checkPairing(db: LooseDatabase, uow: UnitOfWork): void {
  if (uow.governs(db)) return;
  throw new DatabaseConfigError([
    'db and uow belong to different databases; give @InjectDatabase and @InjectUnitOfWork the same name',
  ]);
}

export function isCount(value: unknown): value is number {
  return Number.isSafeInteger(value) && (value as number) >= 1;
}
