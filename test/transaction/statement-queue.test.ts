import { expect, it, onTestFinished, vi } from 'vitest';
import { SavepointLevel } from '../../lib/transaction/state/savepoint-level.js';
import { StatementQueue } from '../../lib/transaction/state/statement-queue.js';

it('serves parallel savepoints in order, looking at each level a fixed number of times', async () => {
  const count = 500;
  const isWithin = vi.spyOn(SavepointLevel.prototype, 'isWithin');
  onTestFinished(() => isWithin.mockRestore());
  const root = new SavepointLevel({ isRolledBack: false });
  const queue = new StatementQueue(root);
  const served: number[] = [];
  const nested = async (index: number) => {
    const level = new SavepointLevel(root);
    for (let statement = 0; statement < 2; statement++) {
      await queue.enter(level);
      queue.current = level;
      served.push(index);
      queue.leave();
    }
    queue.current = root;
    queue.advance();
  };
  const indexes = Array.from({ length: count }, (_, index) => index);
  await Promise.all(indexes.map(nested));

  expect(served).toEqual(indexes.flatMap((index) => [index, index]));
  expect(isWithin.mock.calls.length).toBeLessThan(10 * count);
});
