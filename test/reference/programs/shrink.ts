import type { Body, Expression, Options, Program, Step } from './program.js';

/** Makes a program smaller, one change at a time, for as long as it still fails. */
export async function shrink(
  program: Program,
  fails: (program: Program) => Promise<boolean>,
): Promise<Program> {
  for (const smaller of smallerSteps(program)) {
    if (await fails(smaller)) return shrink(smaller, fails);
  }
  return program;
}

function* smallerSteps(steps: Step[]): Generator<Step[]> {
  for (const index of steps.keys()) yield steps.toSpliced(index, 1);
  for (const [index, step] of steps.entries()) {
    for (const inner of stepsWithin(step)) yield steps.toSpliced(index, 1, ...inner);
    for (const smaller of smallerStep(step)) yield steps.with(index, smaller);
  }
}

const awaiting = (...values: Expression[]): Step[] =>
  values.map((value) => ({ kind: 'await', value }));

function* stepsWithin(step: Step): Generator<Step[]> {
  if ('steps' in step) yield step.steps;
  if (step.kind === 'startBoth') yield* [awaiting(step.first), awaiting(step.second)];
  if (step.kind === 'helper') yield* [awaiting(...step.starts), step.timer ?? []];
  if (step.kind === 'void') yield awaiting(step.value);
  if ('value' in step && 'body' in step.value) yield stepsOf(step.value.body);
}

function stepsOf(body: Body): Step[] {
  return [...('steps' in body ? body.steps : []), ...(body.result ? awaiting(body.result) : [])];
}

/** `whole`, with each of `values` as its field `key`. */
function* replacing<Whole, Key extends keyof Whole>(
  whole: Whole,
  key: Key,
  values: Iterable<Whole[Key]>,
): Generator<Whole> {
  for (const value of values) yield { ...whole, [key]: value };
}

function* smallerStep(step: Step): Generator<Step> {
  if ('steps' in step) yield* replacing(step, 'steps', smallerSteps(step.steps));
  if ('value' in step) yield* replacing(step, 'value', smallerExpression(step.value));
  if (step.kind === 'startBoth') {
    yield* replacing(step, 'first', smallerExpression(step.first));
    yield* replacing(step, 'second', smallerExpression(step.second));
  }
  if (step.kind === 'helper') {
    if (step.timer) yield* replacing(step, 'timer', [undefined, ...smallerSteps(step.timer)]);
    yield* replacing(step, 'starts', smallerList(step.starts));
    yield* replacing(step, 'options', fewerOptions(step.options));
    if (step.ending !== 'nothing') yield { ...step, ending: 'nothing' };
  }
}

function* smallerList(values: Expression[]): Generator<Expression[]> {
  for (const index of values.keys()) yield values.toSpliced(index, 1);
  for (const [index, value] of values.entries()) {
    for (const smaller of smallerExpression(value)) yield values.with(index, smaller);
  }
}

function* smallerExpression(value: Expression): Generator<Expression> {
  if ('lazy' in value) {
    if (value.lazy) yield { ...value, lazy: false };
    if (value.kind !== 'read') yield { ...value, kind: 'read' };
    return;
  }
  yield* [
    { kind: 'read', lazy: false },
    { kind: 'write', lazy: false },
  ] as const;
  if ('parts' in value) {
    yield* value.parts;
    const lists = [...smallerList(value.parts)].filter((parts) => parts.length > 0);
    yield* replacing(value, 'parts', lists);
    return;
  }
  for (const step of stepsOf(value.body)) if ('value' in step) yield step.value;
  if (value.kind !== 'plainFunction') yield { kind: 'plainFunction', body: value.body };
  if ('options' in value) {
    yield* replacing(value, 'options', fewerOptions(value.options));
    if (value.kind !== 'run') yield { ...value, kind: 'run' };
  }
  yield* replacing(value, 'body', smallerBody(value.body));
}

function* smallerBody(body: Body): Generator<Body> {
  if (body.kind === 'notAsync') {
    yield { kind: 'async', steps: stepsOf(body) };
    yield* replacing(body, 'result', smallerExpression(body.result));
  } else if (body.result) yield { kind: 'async', steps: stepsOf(body) };
  if (body.kind !== 'async') return;
  yield* replacing(body, 'steps', smallerSteps(body.steps));
  if (body.result) yield* replacing(body, 'result', smallerExpression(body.result));
}

function* fewerOptions(options: Options): Generator<Options> {
  for (const [name, value] of Object.entries(options)) {
    if (value !== undefined) yield { ...options, [name]: undefined };
  }
}
