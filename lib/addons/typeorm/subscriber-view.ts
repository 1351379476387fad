import type { ObjectLiteral } from 'typeorm';
import type { Runner } from './internals.js';

/** What subscribers see of a transaction. They keep state on its runner, so it has only one. */
export interface SubscriberView {
  readonly runner: Runner;
  /** Has `starting` while the subscribers deal with the transaction's start. */
  events?: { readonly starting: Promise<void> | undefined } | undefined;
}

/**
 * Makes `runner.data` that of the subscribers' runner. `save()` replaces it with its `data` option,
 * and puts back what it found. What it finds before the start was announced is only a placeholder,
 * because subscribers may still set theirs.
 */
export function shareData(runner: Runner, view: SubscriberView): void {
  const shared = view.runner;
  const placeholder = {};
  let replaced: ObjectLiteral | undefined;
  const set = (data: ObjectLiteral): void => {
    if (data !== placeholder) replaced ??= shared.data;
    shared.data = data === placeholder ? (replaced ?? shared.data) : data;
  };
  // A failed start is reported by the runner's statements.
  const whenStarted = (step: () => unknown): unknown =>
    view.events?.starting ? view.events.starting.then(step, () => {}) : step();
  if (view.events?.starting) whenStarted(() => Object.assign(shared.data, placeholder));
  Object.defineProperty(runner, 'data', {
    get: () => (view.events?.starting ? placeholder : shared.data),
    set(data: ObjectLiteral) {
      whenStarted(() => set(data));
    },
  });
}
