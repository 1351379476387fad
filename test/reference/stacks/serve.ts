import { createConnection } from 'mysql2/promise';
import { Scope } from './scope.js';
import { LAST_ROW, type Layer, type Outcome, type Request, type Transactions } from './stack.js';

export const databaseUrl = process.argv[2]!;

/** Runs the programs that the parent process sends, one at a time, and answers with their outcomes. */
export async function serve(
  layer: Layer,
  transactionsFor: (request: Request, outcome: Outcome) => Transactions,
): Promise<void> {
  const table = await createConnection({ uri: databaseUrl, allowPublicKeyRetrieval: true });
  await table.query('create table counter (id int primary key, writes int not null default 0)');
  const ids = Array.from({ length: LAST_ROW + 1 }, (_, id) => [id]);
  await table.query('insert into counter (id) values ?', [ids]);

  const unhandled = new Map<unknown, unknown>();
  process.on('unhandledRejection', (error, promise) => unhandled.set(promise, error));
  process.on('rejectionHandled', (promise) => unhandled.delete(promise));

  async function run(request: Request): Promise<Outcome> {
    const outcome: Outcome = {
      results: {},
      rows: [],
      unhandled: [],
      events: [],
      decisiveEvents: [],
      hasRace: false,
      differences: [],
    };
    const scope = new Scope(layer, transactionsFor(request, outcome), outcome);
    await scope.run(request.source);
    const [rows] = await table.query<any[]>('select * from counter where writes > 0 order by id');
    outcome.rows = rows.flatMap(({ id, writes }) => Array<number>(writes).fill(id));
    if (rows.length > 0) {
      await table.query('update counter set writes = 0 where id in (?)', [outcome.rows]);
    }
    outcome.unhandled = [...unhandled.values()].map((error) => scope.describe(error));
    unhandled.clear();
    return outcome;
  }

  process.on('message', (request: Request) => {
    run(request).then(
      (outcome) => process.send!({ outcome }),
      (error) => process.send!({ error: String(error?.stack ?? error) }),
    );
  });
  process.on('disconnect', () => process.exit());
  process.send!({});
}
