import fc from 'fast-check';
import { Propagation } from 'nestjs-steady-mysql';
import {
  type Block,
  BLOCKS,
  type LayerName,
  QUERY_LAYERS,
  type Read,
  READS,
} from './query-layers.js';

export type DatabaseIndex = 0 | 1;
/** With `bound`, the step uses the `trx` or connection around it, if there is one. */
export type Via = { db: DatabaseIndex; layer: LayerName; bound: boolean };
export type HookKind = 'beforeCommit' | 'afterCommit' | 'afterRollback';
export type Fault = 'deadlock' | 'resetBefore' | 'resetAfter';
export type FaultTarget = 'write' | 'commit' | 'anything';

export type Step =
  | ({ do: 'write' | Read } & Via)
  | ({ do: Block; steps: Step[] } & Via)
  | {
      do: 'unit';
      db: DatabaseIndex;
      propagation: Propagation;
      verifyCommit: boolean;
      steps: Step[];
    }
  | { do: 'hook'; db: DatabaseIndex; kind: HookKind; action: 'write' | 'throw' | 'setRollbackOnly' }
  | { do: 'setRollbackOnly'; db: DatabaseIndex }
  /** Strikes the matching command that comes after `skip` others, and only in the first attempt. */
  | { do: 'fault'; db: DatabaseIndex; fault: Fault; at: FaultTarget; skip: number }
  | { do: 'throw' | 'pause' | 'abort' }
  | { do: 'catch' | 'unawaited'; steps: Step[] }
  | { do: 'parallel'; branches: Step[][] };

export const ENTRIES = ['call', 'retried', 'transactional', 'retriedTransactional'] as const;

export interface Program {
  /** A plain call, or a handler behind the interceptors of the first database. */
  entry: (typeof ENTRIES)[number];
  steps: Step[];
}

const record = <Shape>(shape: { [Key in keyof Shape]: fc.Arbitrary<Shape[Key]> }) =>
  fc.record(shape, { noNullPrototype: true });
const weighted = (...choices: [number, fc.Arbitrary<unknown>][]) =>
  fc.oneof(...choices.map(([weight, arbitrary]) => ({ weight, arbitrary }))) as fc.Arbitrary<Step>;

const db = fc.constantFrom(0, 0, 0, 1);
// Read when a program is generated, so that a test can first add a layer.
const layer = fc.nat(59).map((number) => {
  const names = Object.keys(QUERY_LAYERS);
  return names[number % names.length]!;
});
const via = { db, layer, bound: fc.constantFrom(true, true, false) };
const { Required, Nested } = Propagation;
const propagation = fc.constantFrom(
  Required,
  Required,
  Required,
  Required,
  Nested,
  Nested,
  ...Object.values(Propagation),
);

const write = record({ do: fc.constant('write'), ...via });
const hook = record({
  do: fc.constant('hook'),
  db,
  kind: fc.constantFrom('beforeCommit', 'afterCommit', 'afterRollback'),
  action: fc.constantFrom('write', 'write', 'throw', 'setRollbackOnly'),
});
const fault = record({
  do: fc.constant('fault'),
  db,
  fault: fc.constantFrom('deadlock', 'deadlock', 'resetBefore', 'resetAfter'),
  at: fc.constantFrom('write', 'commit', 'anything'),
  skip: fc.constantFrom(0, 0, 1, 2),
});
const leaf = weighted(
  [20, write],
  [7, record({ do: fc.constantFrom('read', 'lockingRead', ...READS), ...via })],
  [4, hook],
  [6, fault],
  [1, record({ do: fc.constant('setRollbackOnly'), db })],
  [2, record({ do: fc.constantFrom('pause', 'throw', 'abort') })],
);

const unitOf = (steps: fc.Arbitrary<Step[]>, kind: fc.Arbitrary<Propagation>) =>
  record({ do: fc.constant('unit'), db, propagation: kind, verifyCommit: fc.boolean(), steps });

const blockOf = (steps: fc.Arbitrary<Step[]>) =>
  record({ do: fc.constantFrom(...BLOCKS), ...via, steps }).filter(
    (step) => step.do !== 'connection' || !QUERY_LAYERS[step.layer]!.lacksConnections,
  );

function stepsOf(depth: number): fc.Arbitrary<Step[]> {
  const size = { minLength: 1, maxLength: 3 };
  if (depth === 0) return fc.array(leaf, size);
  const steps = stepsOf(depth - 1);
  const branches = fc.array(steps, { minLength: 2, maxLength: 2 });
  const step = weighted(
    [10, leaf],
    [4, unitOf(steps, propagation)],
    [2, blockOf(steps)],
    [2, record({ do: fc.constant('catch'), steps })],
    [2, record({ do: fc.constant('unawaited'), steps })],
    [1, record({ do: fc.constant('parallel'), branches })],
  );
  return fc.array(step, size);
}

const body = stepsOf(3);
const inTransaction = weighted([2, unitOf(body, fc.constant(Required))], [1, blockOf(body)]).map(
  (step) => [step],
);

export const programs: fc.Arbitrary<Program> = fc.oneof(
  record({ entry: fc.constantFrom(...ENTRIES), steps: body }),
  record({ entry: fc.constantFrom('call' as const, ...ENTRIES), steps: inTransaction }),
);
