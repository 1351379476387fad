import { Propagation, type TransactionOptions } from '../../config/transaction-options.js';
import { DatabaseConfigError } from '../../errors/input-errors.js';
import { streamKindOf } from '../../transaction/assert-finished.js';
import { isLazyQuery } from '../../transaction/run-callback.js';
import type { TransactionScope } from '../../transaction/state/transaction-scope.js';

const { Mandatory, Nested, Never, NotSupported, Required, RequiresNew, Supports } = Propagation;

/** Names a value whose work would run later, as part of the caller's. A Subject starts no work. */
export function laterWorkIn(value: unknown): string | undefined {
  if (isLazyQuery(value)) return 'a query that has not started';
  const kind = streamKindOf(value);
  return kind === 'an Observable' && 'next' in (value as object) ? undefined : kind;
}

/** The option that would not apply to `value`, if it ran in the caller's unit of work. */
export function lostOption(
  value: unknown,
  { propagation = Required, readOnly }: Pick<TransactionOptions, 'propagation' | 'readOnly'>,
  caller: TransactionScope | undefined,
): string | undefined {
  if (caller?.isOpen) {
    const leaves = [RequiresNew, Nested, NotSupported, Never].some((each) => each === propagation);
    if (leaves) return 'propagation';
    return readOnly && !caller.isReadOnly ? 'readOnly' : undefined;
  }
  if (propagation === Supports || propagation === NotSupported || propagation === Never) {
    return undefined;
  }
  if (propagation === Mandatory) return 'propagation';
  if (readOnly) return 'readOnly';
  // One query is atomic by itself. A stream can hold many.
  return isLazyQuery(value) ? undefined : 'transaction';
}

export function mustBeAsync(label: string, what: string, lost: string): DatabaseConfigError {
  return new DatabaseConfigError([
    `${label} returned ${what}, which would run without the ${lost} of its @Transactional class. ` +
      'Declare the method async, and await the work in it. If its caller is to build on the value, ' +
      'move the method to a class without the decorator.',
  ]);
}
