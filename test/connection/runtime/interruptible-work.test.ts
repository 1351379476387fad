import fc from 'fast-check';
import { expect, it } from 'vitest';
import { InterruptibleWork } from '../../../lib/connection/runtime/interruptible-work.js';
import { seeded } from '../../support/seeded.js';

const newWork = (id: number) => ({ id, interrupt() {} });

it('lists what was added and not removed, in order, also if a removal is repeated', () => {
  const property = fc.property(fc.array(fc.option(fc.nat(), { freq: 2 })), (steps) => {
    const running = new InterruptibleWork();
    const expected = new Set<object>();
    const added: [object, () => void][] = [];
    for (const step of steps) {
      if (step === null || added.length === 0) {
        const work = newWork(added.length);
        added.push([work, running.add(work)]);
        expected.add(work);
      } else {
        const [work, remove] = added[step % added.length]!;
        remove();
        expected.delete(work);
      }
      expect(running.list()).toEqual([...expected]);
    }
  });
  fc.assert(property, seeded(300));
});

it('waits for the work of this moment, and not for what comes later', async () => {
  const running = new InterruptibleWork();
  const removals = [running.add(newWork(0)), running.add(newWork(1))];
  let hasEnded = false;
  const ended = running.ended().then(() => (hasEnded = true));
  running.add(newWork(2));
  removals[1]!();
  await new Promise((resolve) => setImmediate(resolve));
  expect(hasEnded).toBe(false);
  removals[0]!();
  await ended;
  expect(running.list()).toMatchObject([{ id: 2 }]);
});
