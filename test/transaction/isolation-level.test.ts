import { sql } from 'kysely';
import { PropagationError } from 'nestjs-steady-mysql';
import { expect, it } from 'vitest';
import { startApp } from '../support/harness.js';

it.each([
  ['repeatable read', 'serializable'],
  ['read committed', 'repeatable read'],
] as const)("joins a transaction at the server's default of %s", async (level, other) => {
  const { uow, db, write, stored } = await startApp({
    onConnect: async (connection) => {
      await connection.query(`set session transaction isolation level ${level}`);
    },
  });
  const joins = [
    (isolationLevel: typeof level | typeof other) => uow.run(() => write('a'), { isolationLevel }),
    (isolationLevel: typeof level | typeof other) =>
      db
        .transaction()
        .setIsolationLevel(isolationLevel)
        .execute((trx) => sql`insert into note (text) values ('a')`.execute(trx)),
  ];
  for (const join of joins) {
    for (const before of [async () => {}, () => sql`select 1`.execute(db)]) {
      await uow.run(() => before().then(() => join(level)));
      const refused = uow.run(() => before().then(() => join(other)));
      await expect(refused).rejects.toThrow(PropagationError);
      await expect(refused).rejects.toThrow(`runs at "${level}"`);
    }
  }
  expect(await stored()).toHaveLength(4);
  // The join does not wait, which a method that is not async relies on.
  await uow.run(() => {
    let hasStarted = false;
    void uow.run(() => (hasStarted = true), { isolationLevel: level });
    expect(hasStarted).toBe(true);
  });
});
