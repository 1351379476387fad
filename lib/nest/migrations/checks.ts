import { Problems } from '../../config/problems.js';
import { type Given, readSection, type Shape } from '../../config/section.js';
import { PropagationError } from '../../errors/transaction-errors.js';
import { currentContext, isInsideUnit } from '../../transaction/state/context.js';

/** The options of a call to `caller`, or one `DatabaseConfigError` for all that is wrong with them. */
export function checkOptions<Fields extends Shape>(
  caller: string,
  fields: Fields,
  options: object | undefined,
  required: readonly (keyof Fields & string)[] = [],
): Given<Fields> {
  const problems = new Problems();
  const given = readSection(fields, options, caller, problems);
  for (const key of required) {
    if ((options as Given<Fields> | undefined)?.[key] === undefined) {
      problems.add(`${caller}.${key}`, 'is required');
    }
  }
  problems.throwIfAny();
  return given;
}

/** Work that commits as it goes cannot be part of a transaction, and could wait on its locks. */
export function refuseInsideUnit(what: string, db?: { readonly isTransaction: boolean }): void {
  if (!isInsideUnit(currentContext()) && !db?.isTransaction) return;
  throw new PropagationError(
    `${what} cannot run inside a transaction or a unit of work. Call it outside, or from ` +
      'afterCommit or Propagation.NotSupported.',
  );
}
