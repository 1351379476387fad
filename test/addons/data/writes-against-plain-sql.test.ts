// For a longer run: PROPERTY_RUNS=2000 PROPERTY_SEED=7 npm test -- against-plain-sql
import fc from 'fast-check';
import { CamelCasePlugin } from 'kysely';
import { escape } from 'mysql2';
import { DatabaseError, UniqueViolationError } from 'nestjs-steady-mysql';
import { expect, it } from 'vitest';
import { type ColumnType, OTHER_TYPES, TEXT_TYPES } from './column-types.js';
import { startWith } from './shop.js';

const numRuns = Number(process.env.PROPERTY_RUNS ?? 12);
const seed = Number(process.env.PROPERTY_SEED ?? 13);

const isKey = ({ isNoKey, isMatchable }: ColumnType) => !isNoKey && isMatchable !== false;

/** Values that their column rounds, pads or trims, so that they are not stored as given. */
function inexactFor({ type }: ColumnType): (string | Date | Buffer)[] {
  if (/^(date|timestamp)/.test(type)) {
    return [new Date('2024-05-06T07:08:09.876Z'), '2024-05-06 23:59:59.999999'];
  }
  if (type === 'decimal(20,0)') return ['2.5', '-7.49'];
  if (type === 'binary(2)') return [Buffer.of(7)];
  return type.startsWith('char') ? ['pad '] : [];
}

const scenario = fc.record({
  hasTenant: fc.boolean(),
  steps: fc.array(
    fc.record({
      method: fc.constantFrom('get', 'update', 'update', 'delete'),
      /** The key is that of a listed row, or a sample that may have no row. */
      isListed: fc.boolean(),
      pick: fc.nat(999),
      /** Few values, so that many updates change nothing. */
      n: fc.nat(1),
    }),
    { minLength: 8, maxLength: 8 },
  ),
});
type Scenario = typeof scenario extends fc.Arbitrary<infer Value> ? Value : never;

const SETUPS = {
  'by default': { options: {}, k: 'k_1', n: 'n_1' },
  'with -FOUND_ROWS and CamelCasePlugin': {
    options: {
      connection: { flags: ['-FOUND_ROWS'] },
      kysely: { plugins: [new CamelCasePlugin()] },
    },
    k: 'k1',
    n: 'n1',
  },
};

it.each(Object.entries(SETUPS))(
  'writes and finds by key as plain SQL does, %s',
  { timeout: 120_000 + numRuns * 3_000 },
  async (_, { options, k, n }) => {
    const { database, repository } = await startWith(["set time_zone = '+00:00'"], options);
    const admin = (text: string) => database.admin(text);
    const contents = (table: string) =>
      admin(`select serial, tenant, hex(concat(k_1)) as k, n_1 from ${table} order by serial`);

    /** The repository works on `t`, and plain SQL on its twin. `serial` tells the rows apart. */
    async function compare(kind: ColumnType, { hasTenant, steps }: Scenario) {
      const primary = `${hasTenant ? 'tenant, ' : ''}k_1${kind.prefix ?? ''}`;
      // Without a default, MySQL 5.7 sets a TIMESTAMP anew on each update.
      const fixed = kind.type.startsWith('timestamp') ? "default '2000-01-01'" : '';
      await admin('drop table if exists t, twin');
      await admin(`create table t (serial int, tenant int not null, k_1 ${kind.type} ${fixed},
        n_1 int, primary key (${primary}))`);
      await admin('create table twin like t');
      const table: any = repository('t', { key: hasTenant ? ['tenant', k] : k });
      const label = `${kind.type}, primary key (${primary})`;

      const inexact = inexactFor(kind).map((value) => ({
        value,
        literal: escape(value, false, 'Z'),
      }));
      for (const [serial, { value, literal }] of [...kind.samples, ...inexact].entries()) {
        const tenant = serial % 3 === 2 ? 1 : 0;
        const refusal = await admin(
          `insert into twin values (${serial}, ${tenant}, ${literal}, 0)`,
        ).then(
          () => undefined,
          (error) => (error.errno === 1062 ? UniqueViolationError : DatabaseError),
        );
        const created = table.create({ serial, tenant, [k]: value, [n]: 0 });
        if (refusal) await expect(created, `${label}: ${literal}`).rejects.toThrow(refusal);
        else await expect(created, `${label}: ${literal}`).resolves.toMatchObject({ serial });
      }

      const isNarrow = /latin1|utf8_/.test(kind.type);
      const samples = [...kind.samples, ...(isNarrow ? [{ value: '😀', literal: 'null' }] : [])];
      const { rows: listed } = await table.list();
      for (const { method, isListed, pick, n: value } of steps) {
        const row = listed[pick % listed.length];
        const sample = pick % 3 === 0 ? samples.at(-1)! : samples[pick % samples.length]!;
        const given = isListed ? row : { tenant: 0, [k]: sample.value };
        const where = isListed
          ? `serial = ${row.serial}`
          : `k_1 = ${sample.literal}${hasTenant ? ' and tenant = 0' : ''}`;
        const key = hasTenant ? given : given[k];
        const [expected] = await admin(`select serial from twin where ${where}`);
        const step = `${label}: ${method} where ${where}`;
        if (method === 'delete') {
          await admin(`delete from twin where ${where}`);
          expect(await table.delete(key), step).toBe(expected !== undefined);
        } else if (method === 'update') {
          await admin(`update twin set n_1 = ${value} where ${where}`);
          expect(await table.update(key, { [n]: value }, { columns: ['serial'] }), step).toEqual(
            expected,
          );
        } else expect(await table.get(key, { columns: ['serial'] }), step).toEqual(expected);
      }
      expect(await contents('t'), label).toEqual(await contents('twin'));
    }

    // Each of these types has rules of its own, so none is left to chance.
    const others = OTHER_TYPES.filter(isKey);
    const scenarios = fc.sample(scenario, { seed, numRuns: others.length });
    for (const [at, kind] of others.entries()) await compare(kind, scenarios[at]!);

    const anyKey = fc.constantFrom(...TEXT_TYPES.filter(isKey), ...others);
    await fc.assert(fc.asyncProperty(anyKey, scenario, compare), {
      seed,
      numRuns,
      endOnFailure: true,
    });
  },
);
