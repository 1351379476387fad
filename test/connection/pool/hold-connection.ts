import { deferred, type Harness } from '../../support/harness.js';

/** Keeps a connection in a transaction. Gives a function that ends it. */
export async function holdConnection({ uow, value }: Harness) {
  const [held, done] = [deferred(), deferred()];
  const transaction = uow.run(async function forgetfulBorrower() {
    await value('select 1');
    held.resolve();
    await done.promise;
  });
  await held.promise;
  return () => (done.resolve(), transaction);
}
