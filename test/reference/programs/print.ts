import type { Body, Expression, Helper, Options, Program, Query, Step } from './program.js';

const CONCURRENT =
  /"kind":"(all|allSettled|race|raceWithTimeout|void|startBoth)"|"starts":\[\{|"readFromSetImmediate"/;

/** Whether each statement ends before the next one starts. */
export const isSequential = (program: Program) => !CONCURRENT.test(JSON.stringify(program));

/** The program as JavaScript, for people. `scope.ts` has the names that it uses. */
export const print = (program: Program) => new Printer(program, false).source();

/** The same, with the calls that record what it does. This is what runs. */
export const printTraced = (program: Program) => new Printer(program, true).source();

const indent = (lines: string[]) => lines.join('\n').replace(/^/gm, '  ');
const block = (lines: string[]) => (lines.length > 0 ? `{\n${indent(lines)}\n}` : '{}');
const eager = (value: Expression) => ('lazy' in value ? { ...value, lazy: false } : value);

function printOptions(options: Options): string {
  const fields = Object.entries(options)
    .filter(([, value]) => value !== undefined)
    .map(([name, value]) => `${name}: ${typeof value === 'string' ? `'${value}'` : value}`);
  return fields.length > 0 ? `{ ${fields.join(', ')} }` : '{}';
}

/**
 * Each write has a row of its own, so nothing waits for a lock. Beside other work, a read asks only
 * for the rows of `written`: the writes that were awaited before it, in its own transaction.
 */
class Printer {
  readonly #services: string[] = [];
  readonly #isSequential: boolean;
  #lastId = 0;

  constructor(
    private readonly program: Program,
    private readonly isTraced: boolean,
  ) {
    this.#isSequential = isSequential(program);
  }

  source(): string {
    const main = this.#steps(this.program, []);
    return [...this.#services, `async function main() ${block(main)}`].join('\n');
  }

  #steps(steps: Step[], written: number[]): string[] {
    return steps.flatMap((step) => this.#step(step, written));
  }

  #step(step: Step, written: number[]): string | string[] {
    switch (step.kind) {
      case 'await':
        return `await ${this.#expression(step.value, written)};`;
      case 'void':
        return `void ${this.#expression(step.value, [...written])};`;
      case 'throw':
        return `throw new AppError(${++this.#lastId});`;
      case 'readFromSetImmediate':
        return 'setImmediate(() => unobservedRead().catch(() => {}));';
      case 'try': {
        const steps = block(this.#steps(step.steps, written));
        return `try ${steps} catch (error) ${block([`caught(${++this.#lastId}, error);`])}`;
      }
      case 'timer':
        return this.#timer(++this.#lastId, step.steps);
      case 'startBoth': {
        const id = ++this.#lastId;
        return [
          `const a${id} = ${this.#expression(step.first, [...written])};`,
          `const b${id} = ${this.#expression(step.second, [...written])};`,
          `await a${id};`,
          ...this.#steps(step.steps, written),
          `await b${id};`,
        ];
      }
      case 'abortedQuery':
        return `await withQueryOptions({ signal: aborted }, () => ${this.#query(step.query, [])});`;
      case 'helper':
        return this.#helper(step);
    }
  }

  #expression(value: Expression, written: number[]): string {
    if ('lazy' in value) return this.#query(value, written);
    if ('parts' in value) {
      const parts = value.parts.map((part) => this.#expression(part, [...written]));
      if (value.kind === 'raceWithTimeout') return `Promise.race([timedOut, ${parts.join(', ')}])`;
      return `${this.isTraced ? 'traced' : 'Promise'}.${value.kind}([${parts.join(', ')}])`;
    }
    if ('options' in value) return this.#call(value.kind, value.options, value.body, written);
    const work = this.#arrow(value.body, written);
    if (value.kind === 'plainFunction') return `(${work})()`;
    return `withQueryOptions({ timeoutMs: 60_000 }, ${work})`;
  }

  #query({ kind, lazy }: Query, written: number[]): string {
    const id = ++this.#lastId;
    if (kind === 'write') written.push(id);
    const rows = kind === 'read' && !this.#isSequential ? `, [${written.join(', ')}]` : '';
    return `${lazy ? 'lazy.' : ''}${kind}(${id}${rows})`;
  }

  #call(kind: string, options: Options, body: Body, outerWritten: number[]): string {
    const id = ++this.#lastId;
    const isApart = ['RequiresNew', 'NotSupported', 'Never'].includes(options.propagation ?? '');
    const written = isApart ? [] : outerWritten;
    const settings = printOptions(this.isTraced ? ({ ...options, id } as Options) : options);
    if (kind === 'run') {
      return this.#observed(id, `run(${settings}, ${this.#arrow(body, written, id)})`);
    }
    // On a class, a method that is not async and returns no real promise is a helper.
    if (kind === 'decoratedClass' && body.kind === 'notAsync') body = returningPromise(body);
    const method = `${body.kind === 'async' ? 'async ' : ''}call() ${this.#body(body, written, id)}`;
    this.#services.push(
      `const service${id} = await ${kind}(${settings}, class ${block([method])});`,
    );
    return this.#observed(id, `service${id}.call()`);
  }

  #observed(id: number, call: string): string {
    return this.isTraced ? `traced.call(${id}, () => ${call})` : call;
  }

  #arrow(body: Body, written: number[], id?: number): string {
    return `${body.kind === 'async' ? 'async ' : ''}() => ${this.#body(body, written, id)}`;
  }

  #body(body: Body, written: number[], id?: number): string {
    const steps = body.kind === 'async' ? this.#steps(body.steps, written) : [];
    const result = body.result && this.#expression(body.result, written);
    if (!this.isTraced || id === undefined) {
      return block(result ? [...steps, `return ${result};`] : steps);
    }
    if (body.kind === 'notAsync') return block([`return traced.result(${id}, ${result});`]);
    const ending = `return ${result ? `await ${result}` : id};`;
    return block([`try ${block([...steps, ending])} finally { traced.bodyEnded(${id}); }`]);
  }

  #timer(id: number, steps: Step[]): string {
    return `setTimer(${id}, async () => ${block(this.#steps(steps, []))});`;
  }

  #helper({ options, starts, timer, awaitsTimer, ending }: Helper): string[] {
    const id = ++this.#lastId;
    // Of the timer of a helper that throws, the docs say only that it commits nothing.
    const mayBeRefused = ending.endsWith('Builder') && (options.propagation || options.readOnly);
    if (ending.startsWith('throw') || mayBeRefused) timer = undefined;
    const lines = timer ? [this.#timer(id, timer)] : [];
    const started = starts.map((value) => this.#expression(startableByHelper(value), []));
    if (ending === 'throwInList') {
      lines.push(`return Promise.all([${[...started, `failCheck(${id})`].join(', ')}]);`);
    } else lines.push(...started.map((value) => `void ${value};`));
    if (ending === 'throw') lines.push(`throw new AppError(${id});`);
    if (ending === 'value') lines.push(`return String(${id});`);
    if (ending.endsWith('Builder')) lines.push(`return lazy.write(${id});`);

    const type = `class ${block([`call() ${block(lines)}`])}`;
    this.#services.push(
      `const helper${id} = await helperClass(${printOptions(options)}, ${type});`,
    );
    const call = `helper${id}.call()`;
    // A timer that fires while the helper's own statements run is taken for their next step.
    const isAwaited = timer && awaitsTimer && starts.every((value) => 'options' in value);
    return [
      ending === 'usedBuilder' ? `await ${call}.where();` : `returned(${id}, ${call});`,
      ...(isAwaited ? [`await timerFires(${id});`] : []),
    ];
  }
}

function returningPromise(body: Body & { kind: 'notAsync' }): Body {
  const { result } = body;
  const mayBeLazy = 'body' in result && !('options' in result) && result.body.kind === 'notAsync';
  return { ...body, result: mayBeLazy ? { kind: 'all', parts: [result] } : eager(result) };
}

/** A query or an async transactional method: the two things for which the rule is documented. */
function startableByHelper(value: Expression): Expression {
  if ('lazy' in value) return eager(value);
  if (!('options' in value)) return { kind: 'read', lazy: false };
  const { options, body } = value;
  return {
    kind: value.kind === 'run' ? 'decoratedMethod' : value.kind,
    options,
    body: body.kind === 'async' ? body : { kind: 'async', steps: [], result: body.result },
  };
}
