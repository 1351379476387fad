import { setImmediate } from 'node:timers/promises';
import { DatabaseError, Propagation } from 'nestjs-steady-mysql';
import { type Answer, Frame, History, type Hook, type Write } from './history.js';
import type { DatabaseIndex, Program, Step, Via } from './programs.js';
import { type Block, type Client, QUERY_LAYERS, type Read } from './query-layers.js';
import type { World } from './world.js';

class Thrown extends Error {}

/** Where a step goes. */
interface Target {
  readonly client: Client;
  readonly frame: Frame | undefined;
  /** Set for a `trx` or a connection. */
  readonly block?: Block;
}

/** What is around a step, by database. */
interface Place {
  readonly frames: Partial<Record<DatabaseIndex, Frame | undefined>>;
  readonly bound: Partial<Record<`${DatabaseIndex} ${Via['layer']}`, Target>>;
  readonly controller?: AbortController;
}

/** Steps that follow each other, each awaited. */
class Sequence {
  readonly writes: Write[] = [];
  /** The statement that has just succeeded, with no wait since. */
  last: Target | undefined;
}

const kindOf = (error: unknown) => (error instanceof DatabaseError ? error.kind : undefined);
const answerOf = (error: unknown): Answer =>
  kindOf(error) === 'outcome-unknown' ? 'unknown' : 'undone';
const isTooLate = (error: unknown) =>
  kindOf(error) === 'transaction-closed' ||
  Object.values(QUERY_LAYERS).some((layer) => layer.isTooLate(error));
const EXPECTED_KINDS = new Set<unknown>([
  'connection',
  'deadlock',
  'outcome-unknown',
  'propagation',
  'query',
  'statement-refused',
  'transaction-aborted',
]);
const { Never, NotSupported, RequiresNew, Supports, Nested } = Propagation;

/** Runs one program as an app would, and records its history. */
export class Interpreter {
  readonly #world: World;
  readonly #history = new History();
  readonly #running: Promise<unknown>[] = [];
  readonly #armed = new Set<Step>();

  constructor(world: World) {
    this.#world = world;
  }

  async run({ entry, steps }: Program): Promise<History> {
    const enter = (work: () => Promise<void>) => this.#world.enter(entry, work);
    const body = (frame?: Frame) =>
      this.#steps(steps, { frames: { 0: frame }, bound: {} }, new Sequence());
    void this.#track(
      /transactional/i.test(entry)
        ? this.#framed(() => new Frame(), enter, body)
        : enter(() => body()),
    );
    while (this.#running.length > 0) await Promise.all(this.#running.splice(0));
    return this.#history;
  }

  /** The program ends only when this has. The promise that it returns never rejects. */
  #track(work: Promise<unknown>): Promise<unknown> {
    const ended = work.catch((error) => {
      if (error instanceof Thrown || isTooLate(error) || EXPECTED_KINDS.has(kindOf(error))) return;
      this.#history.unexpectedErrors.push(error);
    });
    this.#running.push(ended);
    return ended;
  }

  async #steps(steps: Step[], place: Place, sequence: Sequence): Promise<void> {
    for (const step of steps) await this.#step(step, place, sequence);
  }

  async #step(step: Step, place: Place, sequence: Sequence): Promise<unknown> {
    switch (step.do) {
      case 'throw':
        throw new Thrown();
      case 'abort':
        return place.controller?.abort(new Thrown());
      case 'pause':
        sequence.last = undefined;
        return setImmediate();
      case 'fault':
        if (!this.#armed.has(step)) this.#world.arm(step);
        return this.#armed.add(step);
      case 'catch':
        return this.#track(this.#steps(step.steps, place, sequence));
      case 'unawaited':
        return void this.#track(this.#steps(step.steps, place, new Sequence()));
      case 'parallel': {
        const branches = step.branches.map((steps) => this.#steps(steps, place, new Sequence()));
        sequence.last = undefined;
        for (const branch of branches) void this.#track(branch);
        return Promise.all(branches);
      }
      case 'setRollbackOnly':
      case 'hook': {
        const frame = place.frames[step.db];
        // Outside a transaction these only throw, which would cut most programs short.
        if (!frame) return undefined;
        return this.#watch({ frame }, sequence, async () =>
          step.do === 'hook' ? this.#addHook(step, frame) : this.#setRollbackOnly(step.db, frame),
        );
      }
      case 'unit':
        return this.#unit(step, place, sequence);
      case 'transaction':
      case 'controlledTransaction':
      case 'connection':
        return this.#block(step, place, sequence);
      default:
        return this.#statement(step, step.do, step, this.#target(step, place), sequence);
    }
  }

  #target({ db, layer, bound }: Via, place: Place): Target {
    const frame = place.frames[db];
    const target = bound && place.bound[`${db} ${layer}`];
    if (!target) return { client: QUERY_LAYERS[layer].client(this.#world.apps[db]), frame };
    // Inside a savepoint of its own transaction, a trx is part of that savepoint.
    const level = target.frame?.level;
    return level && frame?.level !== level && frame?.chain.includes(level)
      ? { ...target, frame }
      : target;
  }

  /**
   * Notes when a write is refused right after a statement of the same transaction. After any other
   * wait the transaction may have committed, as it could not know that more was to come.
   */
  async #watch(target: Partial<Target>, sequence: Sequence, start: () => Promise<unknown>) {
    const { last } = sequence;
    const level = target.frame?.level;
    const isSameClient = !target.block || target.client === last?.client;
    try {
      await start();
    } catch (error) {
      if (isTooLate(error) && level && last?.frame?.level === level && isSameClient) {
        for (const write of sequence.writes) {
          if (write.frame?.level === level) write.isFirstHalf = true;
        }
      }
      sequence.last = undefined;
      throw error;
    }
  }

  async #statement(
    step: Step,
    kind: 'write' | Read,
    { db }: Pick<Via, 'db'>,
    target: Target,
    sequence: Sequence,
  ) {
    const { client, frame } = target;
    const { writes } = this.#history;
    const write: Write = { step, db, text: `note ${writes.length}`, frame, answer: 'done' };
    if (kind === 'write') writes.push(write);
    try {
      await this.#watch(target, sequence, () =>
        kind === 'write' ? client.write(write.text) : client[kind](),
      );
    } catch (error) {
      write.answer = answerOf(error);
      if (frame && (kindOf(error) === 'deadlock' || kindOf(error) === 'connection')) {
        frame.root.mustRollBack = `a statement failed with ${String(error)}`;
      }
      if (kind === 'badWrite' && kindOf(error) === 'query') return;
      throw error;
    }
    if (kind === 'write') sequence.writes.push(write);
    // A stream's connection is free before its reader sees the end.
    sequence.last = kind === 'stream' ? undefined : target;
  }

  /** Runs `body` in a new frame each time that `call` invokes it, and records the answer. */
  async #framed<Given>(
    newFrame: () => Frame,
    call: (work: (given?: Given) => Promise<void>) => Promise<unknown>,
    body: (frame: Frame, given: Given) => Promise<void>,
  ): Promise<void> {
    let frame: Frame | undefined;
    try {
      await call((given) => {
        const own = (frame = newFrame());
        this.#history.frames.push(own);
        const running = body(own, given!).catch((error) => {
          own.mustRollBack = 'its code threw';
          throw error;
        });
        // An abort ends the call, and leaves its code running.
        void this.#track(running);
        return running;
      });
      frame!.answer = frame!.ownerAskedForRollback ? 'undone' : 'done';
    } catch (error) {
      // Only a COMMIT leaves doubt. Code that throws such an error is rolled back like any other.
      if (frame && frame === frame.root && !frame.mustRollBack) frame.answer = answerOf(error);
      throw error;
    }
  }

  async #unit(step: Step & { do: 'unit' }, place: Place, sequence: Sequence): Promise<void> {
    const { db, propagation, verifyCommit, steps } = step;
    const leaves = [RequiresNew, NotSupported, Never].some((each) => each === propagation);
    const outer = leaves ? undefined : place.frames[db];
    const controller = new AbortController();
    const options = { propagation, verifyCommit, signal: controller.signal };
    const call = (work: () => Promise<void>) => this.#world.apps[db].uow.run(work, options);
    // A statement on the suspended transaction would wait for any savepoint that is open in it.
    const bound = leaves && place.frames[db] ? {} : place.bound;
    const body = (frame?: Frame) =>
      this.#steps(steps, { frames: { ...place.frames, [db]: frame }, bound, controller }, sequence);

    if (!outer && [Supports, NotSupported, Never].some((each) => each === propagation)) {
      return call(() => body());
    }
    if (!outer) sequence.last = undefined;
    const newFrame = () => new Frame(outer, outer && propagation !== Nested);
    await this.#enter({ frame: outer }, sequence, (started) =>
      this.#framed(() => (started(), newFrame()), call, body),
    );
  }

  async #block(step: Step & { do: Block }, place: Place, sequence: Sequence): Promise<void> {
    const { do: block, db, layer, steps } = step;
    // Only a connection can begin a transaction, and nothing bound can give another connection.
    const isOnConnection = place.bound[`${db} ${layer}`]?.block === 'connection';
    const onConnection = step.bound && isOnConnection && block !== 'connection';
    const outer = onConnection
      ? place.bound[`${db} ${layer}`]!
      : this.#target({ ...step, bound: false }, place);
    const body = (frame: Frame | undefined, client: Client) => {
      const bound = { ...place.bound, [`${db} ${layer}`]: { client, frame, block } };
      return this.#steps(steps, { ...place, bound }, sequence);
    };

    if (block === 'connection')
      return outer.client.connection((client) => body(outer.frame, client));
    if (!outer.frame || onConnection) sequence.last = undefined;
    const newFrame = () => new Frame(outer.frame, outer.frame !== undefined);
    await this.#enter(outer, sequence, (started) =>
      this.#framed(() => (started(), newFrame()), outer.client[block], body),
    );
  }

  /** Watches the start of a call. What its code meets later is watched step by step. */
  async #enter(
    target: Partial<Target>,
    sequence: Sequence,
    call: (started: () => void) => Promise<void>,
  ): Promise<void> {
    let calling!: Promise<void>;
    try {
      await this.#watch(
        target,
        sequence,
        () => new Promise<void>((resolve, reject) => void (calling = call(resolve)).catch(reject)),
      );
      await calling;
    } finally {
      sequence.last = undefined;
    }
  }

  #setRollbackOnly(db: DatabaseIndex, frame: Frame): void {
    this.#world.apps[db].uow.setRollbackOnly();
    if (frame === frame.level) frame.ownerAskedForRollback = true;
    else frame.level.mustRollBack = 'code that joined it called setRollbackOnly';
  }

  #addHook(step: Step & { do: 'hook' }, frame: Frame): void {
    const { db, kind, action } = step;
    const app = this.#world.apps[db];
    const hook: Hook = { step, kind, frame, calls: 0 };
    app.uow[kind](async () => {
      hook.calls++;
      const asOwner = kind === 'beforeCommit' ? frame.root : undefined;
      const inside =
        asOwner && frame !== asOwner
          ? Object.assign(new Frame(asOwner, true), { answer: 'done' })
          : asOwner;
      if (action === 'throw') throw new Thrown();
      if (action === 'setRollbackOnly') return inside && this.#setRollbackOnly(db, inside);
      const target = { client: QUERY_LAYERS.kysely.client(app), frame: inside };
      await this.#statement(step, 'write', step, target, new Sequence());
    });
    this.#history.hooks.push(hook);
  }
}
