import fc from 'fast-check';

export const PROPAGATIONS = [
  'Required',
  'RequiresNew',
  'Nested',
  'Supports',
  'NotSupported',
  'Mandatory',
  'Never',
] as const;

export interface Options {
  propagation?: (typeof PROPAGATIONS)[number];
  readOnly?: true;
  /** Not `serializable`, whose reads would wait for the locks of the transaction around them. */
  isolationLevel?: 'read committed' | 'repeatable read';
  verifyCommit?: true;
}

/** A `lazy` query starts when it is awaited, as those of Knex, Drizzle and Prisma do. */
export interface Query {
  kind: 'write' | 'read' | 'failingWrite' | 'failingRead';
  lazy: boolean;
}

/** A function. One that is not `async` only returns its result. */
export type Body =
  { kind: 'async'; steps: Step[]; result?: Expression } | { kind: 'notAsync'; result: Expression };

/** Something to await. */
export type Expression =
  | Query
  | { kind: 'run' | 'decoratedMethod' | 'decoratedClass'; options: Options; body: Body }
  | { kind: 'withQueryOptions' | 'plainFunction'; body: Body }
  | { kind: 'all' | 'allSettled' | 'race' | 'raceWithTimeout'; parts: Expression[] };

/** A method of a decorated class that returns no promise. */
export interface Helper {
  kind: 'helper';
  options: Options;
  starts: Expression[];
  timer?: Step[];
  /** Whether the caller waits for the timer. Otherwise it fires after the program. */
  awaitsTimer: boolean;
  ending: 'nothing' | 'value' | 'usedBuilder' | 'unusedBuilder' | 'throw' | 'throwInList';
}

export type Step =
  | { kind: 'await' | 'void'; value: Expression }
  | { kind: 'throw' | 'readFromSetImmediate' }
  | { kind: 'try' | 'timer'; steps: Step[] }
  | { kind: 'startBoth'; first: Expression; second: Expression; steps: Step[] }
  | { kind: 'abortedQuery'; query: Query }
  | Helper;

export type Program = Step[];

const weighted = <Value>(...choices: [number, fc.Arbitrary<Value>][]) =>
  fc.oneof(...choices.map(([weight, arbitrary]) => ({ weight, arbitrary })));
const oneIn = <Value>(freq: number, value: fc.Arbitrary<Value>) =>
  weighted<Value | undefined>([freq - 1, fc.constant(undefined)], [1, value]);
const node = (kinds: string[], fields = {}): fc.Arbitrary<any> =>
  fc.record({ kind: fc.constantFrom(...kinds), ...fields });

const COMMON_PROPAGATIONS = ['RequiresNew', 'NotSupported', 'Nested', 'Nested'];

const options = fc.record({
  propagation: oneIn(2, fc.constantFrom(...PROPAGATIONS, ...COMMON_PROPAGATIONS)),
  readOnly: oneIn(10, fc.constant(true)),
  isolationLevel: oneIn(12, fc.constantFrom('read committed', 'repeatable read')),
  verifyCommit: oneIn(12, fc.constant(true)),
});

const lazy = fc.constantFrom(false, false, true);
const query = weighted(
  [10, node(['write'], { lazy })],
  [7, node(['read'], { lazy })],
  [1, node(['failingWrite', 'failingRead'], { lazy })],
);

const lazyQuery = query.map((each) => ({ ...each, lazy: true }));

interface Grammar {
  expression: fc.Arbitrary<Expression>;
  steps: fc.Arbitrary<Step[]>;
}

const awaitedQuery = node(['await'], { value: query });
const INNERMOST: Grammar = {
  expression: query,
  steps: fc.array(weighted([7, awaitedQuery], [1, node(['throw'])]), {
    minLength: 1,
    maxLength: 3,
  }),
};

const severalQueries = node(['plainFunction'], {
  body: node(['async'], { steps: fc.array(awaitedQuery, { minLength: 2, maxLength: 3 }) }),
});

function callOf({ expression, steps }: Grammar) {
  const body = weighted(
    [3, node(['async'], { steps, result: oneIn(5, expression) })],
    [1, node(['notAsync'], { result: weighted([1, lazyQuery], [1, expression]) })],
  );
  return { body, call: node(['run', 'decoratedMethod', 'decoratedClass'], { options, body }) };
}

function around(inner: Grammar): Grammar & { step: fc.Arbitrary<Step> } {
  const { body, call } = callOf(inner);
  const single = weighted(
    [6, query],
    [6, call],
    [3, node(['plainFunction', 'plainFunction', 'withQueryOptions'], { body })],
  );
  const parallel = weighted([2, single], [1, severalQueries]);
  const parts = fc.array(parallel, { minLength: 1, maxLength: 3 });
  const combinators = ['all', 'all', 'allSettled', 'race', 'raceWithTimeout'];
  const expression = weighted([2, single], [1, node(combinators, { parts })]);
  const endings = ['nothing', 'value', 'usedBuilder', 'unusedBuilder', 'throw', 'throwInList'];
  const helper = node(['helper'], {
    options,
    starts: fc.array(weighted([1, query], [1, call]), { maxLength: 2 }),
    timer: oneIn(4, INNERMOST.steps),
    awaitsTimer: fc.boolean(),
    ending: fc.constantFrom(...endings),
  });
  const between = weighted([1, inner.steps], [1, fc.tuple(node(['throw']))]);
  const risky = weighted([3, node(['await'], { value: expression })], [1, helper]);
  const step = weighted(
    [6, awaitedQuery],
    [14, risky],
    [5, node(['try'], { steps: fc.array(risky, { minLength: 1, maxLength: 2 }) })],
    [2, node(['throw'])],
    [2, node(['startBoth'], { first: single, second: parallel, steps: between })],
    [1, node(['void'], { value: parallel })],
    [
      1,
      weighted([1, node(['timer'], { steps: inner.steps })], [1, node(['readFromSetImmediate'])]),
    ],
  );
  return { expression, step, steps: fc.array(step, { minLength: 1, maxLength: 3 }) };
}

const shallow = around(INNERMOST);
const deep = around(shallow);
const transaction = (inner: Grammar) => fc.tuple(node(['await'], { value: callOf(inner).call }));

/** A write, something else, and perhaps a throw: the shape that shows what commits with what. */
const afterWrite = fc
  .tuple(shallow.step, oneIn(3, node(['throw'])))
  .map(([step, ending]): Program => {
    const write: Step = { kind: 'await', value: { kind: 'write', lazy: false } };
    const body: Body = { kind: 'async', steps: ending ? [write, step, ending] : [write, step] };
    return [{ kind: 'await', value: { kind: 'run', options: {}, body } }];
  });

const programs = weighted<Program>(
  [8, afterWrite],
  [6, transaction(shallow)],
  [4, transaction(deep)],
  [3, shallow.steps],
  [2, deep.steps],
  [1, fc.tuple(node(['abortedQuery'], { query }), awaitedQuery)],
);

/** Programs without end. The same seed gives the same ones. */
export function* generatePrograms(seed: number): Generator<Program> {
  for (let batch = 0; ; batch++) {
    yield* fc.sample(programs, { seed: seed * 100_003 + batch, numRuns: 50, unbiased: true });
  }
}
