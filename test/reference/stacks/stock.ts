import { AsyncLocalStorage } from 'node:async_hooks';
import { types } from 'node:util';
import { ClassRule, type Stock } from './class-rule.js';
import { serve } from './serve.js';
import type { Layer, Run, Transactions } from './stack.js';
import { WithDifferences } from './with-differences.js';

const signals = new AsyncLocalStorage<AbortSignal | undefined>();

const asItIs = (run: Run): Stock => ({
  run: async (options, work) => run(options, async () => work()),
  send: (_, start) => start(),
  current: () => undefined,
});

/** Runs programs on a stock stack. `run` is what its own `@Transactional` does around a method. */
export function serveStock(layer: Layer, run: Run): Promise<void> {
  return serve(layer, ({ unchanged }, outcome) => {
    const rule = new ClassRule(unchanged ? asItIs(run) : new WithDifferences(run, outcome));
    const decorated: Transactions['decoratedMethod'] = async (options, type) => ({
      call: () => rule.run(options, () => new type().call()),
    });
    return {
      run: (options, work) => rule.run(options, work),
      decoratedMethod: decorated,
      decoratedClass: async (options, type) =>
        types.isAsyncFunction(type.prototype.call)
          ? decorated(options, type)
          : { call: () => rule.callForPromise(options, () => new type().call()) },
      helperClass: async (options, type) => ({
        call: () => rule.callHelper(options, () => new type().call()),
      }),
      // The stock stack has no such function. Its time limit is never reached.
      withQueryOptions: ({ signal }, work) =>
        signals.run(signal ?? signals.getStore(), async () => work()),
      async send(statement, start) {
        signals.getStore()?.throwIfAborted();
        return rule.send(statement, start);
      },
      isIdle: () => rule.isIdle,
    };
  });
}
