import { ForeignKeyViolationError, UniqueViolationError } from 'nestjs-steady-mysql';
import { expect, it } from 'vitest';
import { classifyStatementError } from '../../lib/errors/classify-statement-error.js';
import { flavour } from '../support/database.js';
import { rejection, startApp } from '../support/harness.js';

const MESSAGE = 'read-only 165';

/** Every number that is more than a rejected statement when the server itself gives it. */
const FAULTS = Array.from({ length: 9_000 }, (_, index) => index + 1_000).filter((errno) => {
  const { kind, transient } = classifyStatementError(Object.assign(new Error(MESSAGE), { errno }), {
    flavour,
    serverIsReadOnly: true,
    readOnlyRequested: false,
    lockLimitRequested: false,
    isAutocommitWrite: errno < 2_000,
  });
  return transient || !(kind === 'query' || kind.endsWith('violation'));
});

async function startWithTrigger(sqlState: string) {
  const app = await startApp({ pool: { max: 1 } });
  await app.database.admin(
    `create trigger refuse before update on account for each row begin
       declare number int default new.cents - old.cents;
       signal sqlstate '${sqlState}' set mysql_errno = number, message_text = '${MESSAGE}';
     end`,
  );
  return app;
}

it.each(['45000', '22003', 'U0001'])(
  "takes a SIGNAL of %s for the app's own error, whatever number it borrows",
  async (sqlState) => {
    const { uow, add, write, stored, events, pool } = await startWithTrigger(sqlState);
    expect(FAULTS).toEqual(expect.arrayContaining([1105, 1205, 1213, 1290, 2003, 9001]));
    const errors = async () => {
      const all = [];
      for (const errno of FAULTS) all.push(await rejection(add(1, errno)));
      return all.map(({ kind, transient, errno }) => [kind, transient, errno]);
    };
    const expected = FAULTS.map((errno) => ['query', false, errno]);

    expect(await errors()).toEqual(expected);
    expect(await uow.run(() => write('kept').then(errors))).toEqual(expected);
    expect([await stored(), events('retry'), pool.stats().opened]).toEqual([['kept'], [], 1]);
  },
);

it('lets a trigger report a violation', async () => {
  const { add } = await startWithTrigger('45000');
  await expect(add(1, 1062)).rejects.toThrow(UniqueViolationError);
  await expect(add(1, 1452)).rejects.toThrow(ForeignKeyViolationError);
});
