import { AsyncResource } from 'node:async_hooks';
import { type Kysely, sql } from 'kysely';
import type { Layer } from '../stacks/stack.js';

export function kyselyLayer(db: () => Kysely<any>): Layer {
  return {
    async increment(id) {
      const update = db()
        .updateTable('counter')
        .set({ writes: sql`writes + 1` });
      return Number((await update.where('id', '=', id).executeTakeFirst()).numUpdatedRows);
    },
    async writtenAmong(ids) {
      const written = db().selectFrom('counter').select('id').where('writes', '>', 0);
      const rows = await written.where('id', 'in', ids).orderBy('id').execute();
      return rows.map(({ id }) => id);
    },
    insertDuplicate: () => db().insertInto('counter').values({ id: 0 }).execute(),
    readMissingTable: () => db().selectFrom('missing').selectAll().execute(),
    globals: { db, sql, bindContext: (work: () => unknown) => AsyncResource.bind(work) },
  };
}
