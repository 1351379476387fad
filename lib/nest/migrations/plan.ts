import type { Migration } from '../../config/options.js';
import { MigrationError } from '../../errors/migration-error.js';
import type { Direction, History } from './history.js';

/** `start` is `latest` with nobody watching. A `to` of null is the state before the first. */
export type Goal = 'start' | 'latest' | 'up' | 'down' | { readonly to: string | null };

export interface Plan {
  readonly direction: Direction;
  /** In the order in which they run. */
  readonly names: readonly string[];
}

type Known = ReadonlyMap<string, Migration>;

function refuse(reason: string, migration?: string): never {
  throw new MigrationError(`No migration was run: ${reason}`, { migration });
}

/** Whether start-up has anything to run or to refuse. */
export function isUpToDate(known: Known, { applied, unfinished }: History): boolean {
  return [...known.keys()].every((name) => applied.has(name) && !unfinished.has(name));
}

/** Decides what to run, and throws where the history forbids it. */
export function planRun(known: Known, history: History, goal: Goal, allowUnordered: boolean): Plan {
  if (goal === 'start' && isUpToDate(known, history)) return { direction: 'up', names: [] };
  const applied = [...history.applied.keys()];
  const pending = [...known.keys()].filter((name) => !history.applied.has(name));
  for (const name of applied) {
    if (known.has(name)) continue;
    refuse(`the applied migration ${name} is missing from this app's migrations.`, name);
  }
  const down = (names: string[]): Plan => ({ direction: 'down', names });
  if (goal === 'down') return down(applied.slice(-1));

  let names = goal === 'up' ? pending.slice(0, 1) : pending;
  if (typeof goal === 'object') {
    const { to } = goal;
    if (to === null) return down(applied.reverse());
    if (!known.has(to)) refuse(`migration "${to}" doesn't exist.`);
    const later = history.applied.has(to) ? applied.slice(applied.indexOf(to) + 1) : [];
    if (later.length > 0) return down(later.reverse());
    names = pending.slice(0, pending.indexOf(to) + 1);
  }
  assertFinished(known, history, goal);
  if (!allowUnordered) assertOrdered(names, applied);
  return { direction: 'up', names };
}

function assertFinished(known: Known, { unfinished }: History, goal: Goal): void {
  for (const [name, direction] of unfinished) {
    if (direction === 'down') {
      refuse(
        `the down of "${name}" began earlier and did not finish, and its changes remain. Finish ` +
          'it with down(), or undo its changes and delete its row from kysely_migration_lock.',
        name,
      );
    }
    // A restart is no decision to retry what a failed run has left half done.
    if (goal !== 'start' || !known.has(name)) continue;
    throw new MigrationError(
      `Migration "${name}" began earlier and did not finish, so start-up does not retry it. Its ` +
        'earlier DDL and writes stay applied. Undo them or make it safe to retry; then run ' +
        '"kysely migrate latest", or delete its row from kysely_migration_lock and start again.',
      { migration: name },
    );
  }
}

function assertOrdered([first]: readonly string[], applied: readonly string[]): void {
  const later = first === undefined ? undefined : applied.find((name) => name > first);
  if (later === undefined) return;
  refuse(
    `"${first}" is pending, but "${later}", which comes after it, is already applied. Rename ` +
      `"${first}" so that it comes last, or set migrations.allowUnorderedMigrations.`,
    first,
  );
}
