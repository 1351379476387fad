import { readFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { type Difference, DIFFERENCES } from '../differences.js';
import { startStack } from '../stack-process.js';
import type { Outcome } from '../stacks/stack.js';
import { KYSELY } from './stacks.js';

/** The body of `main`, and its result and committed writes on each stack. */
const EXAMPLES: Record<Difference, { main: string; stock: string; steady: string }[]> = {
  'A caught error of a joining method': [
    {
      main: `await run({}, async () => {
        await run({}, async () => { await write(1); throw new AppError(2); }).catch(() => {});
      });`,
      stock: 'undefined [1]',
      steady: 'rejects: transaction-aborted []',
    },
  ],
  'Options of a joining method': [
    {
      main: `await run({}, () => run({ readOnly: true }, () => write(1)));`,
      stock: 'undefined [1]',
      steady: 'rejects: read-only []',
    },
    {
      main: `await run({}, () => run({ isolationLevel: 'read committed' }, () => write(1)));`,
      stock: 'undefined [1]',
      steady: 'rejects: propagation []',
    },
  ],
  'Work that is not awaited': [
    {
      main: `await run({}, async () => {
        await write(1);
        setTimer(2, () => write(3));
        throw new AppError(4);
      });`,
      stock: 'rejects: AppError 4 [3]',
      steady: 'rejects: AppError 4 []',
    },
    {
      main: `await run({}, async () => {
        await write(1);
        void read(2).then(() => write(3)).then(() => {}, () => {});
      });`,
      stock: 'undefined [1,3]',
      steady: 'rejects: transaction-aborted []',
    },
  ],
  'Savepoints beside other work': [
    {
      main: `await run({}, async () => {
        let beside;
        const writeBeside = bindContext(() => (beside = write(2)));
        await run({ propagation: 'Nested' }, async () => {
          await write(1);
          writeBeside();
          await read(3);
          throw new AppError(4);
        }).catch(() => {});
        await beside;
      });`,
      stock: 'undefined []',
      steady: 'undefined [2]',
    },
  ],
  'Refused statements': [
    {
      main: `await run({}, async () => {
        await write(1);
        await sql\`create table report (id int primary key)\`.execute(db());
        throw new AppError(2);
      });`,
      stock: 'rejects: AppError 2 [1]',
      steady: 'rejects: statement-refused []',
    },
  ],
  'Session state': [
    {
      main: `await db().connection().execute((one) => sql\`set @tenant = 7\`.execute(one));
        return (await sql\`select @tenant as tenant\`.execute(db())).rows;`,
      stock: '[{"tenant":7}] []',
      steady: '[{"tenant":null}] []',
    },
  ],
  'Time limits': [
    {
      main: `await run({ timeoutMs: 20 }, () => sql\`do sleep(0.5)\`.execute(db()).then(() => {}));`,
      stock: 'undefined []',
      steady: 'rejects: transaction-timeout []',
    },
  ],
  Errors: [
    {
      main: `return failingWrite(1).catch(({ name, code }) => [name, code]);`,
      stock: '["Error","ER_DUP_ENTRY"] []',
      steady: '["UniqueViolationError","ER_DUP_ENTRY"] []',
    },
  ],
  Values: [
    {
      main: `const query = sql\`select timestamp('2030-01-01 12:00') as at, 9007199254740993 as id\`;
        return (await query.execute(db())).rows;`,
      stock: '[{"at":"2030-01-01T03:00:00.000Z","id":9007199254740992}] []',
      steady: '[{"at":"2030-01-01T12:00:00.000Z","id":"9007199254740993"}] []',
    },
  ],
};

it('knows the differences that the docs list, and each names its guarantee', () => {
  const page = readFileSync(new URL('../../../docs/differences.md', import.meta.url), 'utf8');
  const sections = page.split(/^### /m).slice(1);
  expect(sections.map((section) => section.split('\n')[0])).toEqual(DIFFERENCES);
  for (const section of sections) expect(section).toMatch(/^Guarantee: .*```/ms);
});

it('differs from the stock stack in each of those ways', async () => {
  const [steady, stock] = await Promise.all([startStack(KYSELY.steady), startStack(KYSELY.stock)]);
  const summary = ({ results, rows }: Outcome) => `${results.main} ${JSON.stringify(rows)}`;
  for (const [name, examples] of Object.entries(EXAMPLES)) {
    for (const { main, ...expected } of examples) {
      const request = { source: `async function main() { ${main} }`, unchanged: true };
      const actual = {
        stock: summary(await stock(request)),
        steady: summary(await steady(request)),
      };
      expect.soft(actual, name).toEqual(expected);
    }
  }
});
