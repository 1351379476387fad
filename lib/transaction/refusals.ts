import { PropagationError } from '../errors/transaction-errors.js';

export function otherIsolationLevel(needed: string, running: string): PropagationError {
  return new PropagationError(
    `A transaction that needs isolation level "${needed}" cannot join one that runs at ` +
      `"${running}". Give the outer one the same level, or use Propagation.RequiresNew.`,
  );
}

export function transactionNotStarted(): PropagationError {
  return new PropagationError(
    'This was not sent. It comes from a method of a @Transactional class that threw, or whose ' +
      'transaction could not start at once. Declare that method async.',
  );
}
