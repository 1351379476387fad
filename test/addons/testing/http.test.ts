import { BadRequestException, Controller, Get, Param, Post } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { type Database, DatabaseModule, InjectDatabase, Transactional } from 'nestjs-steady-mysql';
import { injectFault, recordQueries, withRollback } from 'nestjs-steady-mysql/testing';
import request from 'supertest';
import { describe, expect, it, onTestFinished } from 'vitest';
import { prepareDatabase, type Schema } from '../../support/harness.js';
import { notesSeenBy } from './support.js';

const database = 'bank';

@Controller()
class Bank {
  constructor(@InjectDatabase(database) readonly db: Database<Schema>) {}

  /** It reads and then writes with no lock, so requests that overlapped would lose updates. */
  @Post(':id')
  @Transactional({ database })
  async deposit(@Param('id') id: string) {
    const { db } = this;
    const { cents } = await this.find(1);
    await db.insertInto('note').values({ text: id }).execute();
    await db
      .updateTable('account')
      .set({ cents: cents + 1 })
      .where('id', '=', 1)
      .execute();
    if (Number(id) % 2 === 1) throw new BadRequestException();
  }

  @Get('notes')
  notes() {
    return notesSeenBy(this);
  }

  @Get('accounts')
  async oneByOne() {
    const ids = await this.db.selectFrom('account').select('id').execute();
    return Promise.all(ids.map(({ id }) => this.find(id)));
  }

  find(id: number) {
    return this.db.selectFrom('account').selectAll().where('id', '=', id).executeTakeFirstOrThrow();
  }
}

async function startBank() {
  const [bank, other] = [await prepareDatabase(), await prepareDatabase()];
  const module = await Test.createTestingModule({
    imports: [
      DatabaseModule.forRoot({ url: other.url }),
      DatabaseModule.forRoot({ name: database, url: bank.url }),
    ],
    controllers: [Bank],
  }).compile();
  const app = module.createNestApplication({ logger: false });
  await app.listen(0, '127.0.0.1');
  onTestFinished(() => app.close());
  return { app, http: request(app.getHttpServer()), bank: app.get(Bank) };
}

describe('through supertest, on a named database', () => {
  it('keeps concurrent requests apart, and rolls them all back', async () => {
    const { app, http, bank } = await startBank();
    const ids = Array.from({ length: 20 }, (_, id) => id);
    const test = async () => {
      const fault = injectFault(app, 'lost-connection', { database, times: 3 });
      const replies = await Promise.all(
        ids.flatMap((id) => [http.post(`/${id}`), http.get('/notes')]),
      );
      const glimpsed: string[] = replies.flatMap(({ body }) => (Array.isArray(body) ? body : []));
      expect(glimpsed.filter((id) => Number(id) % 2 === 1)).toEqual([]);
      const notes = (await bank.notes()).map(Number).sort((a, b) => a - b);
      expect(notes).toEqual(ids.filter((id) => id % 2 === 0));
      expect([(await bank.find(1)).cents, fault.hits]).toEqual([1_010, 3]);
    };
    await withRollback(app, test, { database });
    expect([await bank.notes(), (await bank.find(1)).cents]).toEqual([[], 1_000]);
  });

  it('records queries, and finds the repeated ones', async () => {
    const { app, http } = await startBank();
    const [recording, elsewhere] = [recordQueries(app, { database }), recordQueries(app)];
    await http.get('/accounts').expect(200);
    expect([recording.count, elsewhere.count]).toEqual([6, 0]);
    expect(recording.repeated()).toEqual([
      { sql: 'select * from `account` where `id` = ?', count: 5 },
    ]);

    recording.clear();
    await withRollback(app, () => http.post('/2').expect(201), { database });
    expect(recording.queries.map(({ sql }) => sql.split(' ')[0])).toEqual([
      'select',
      'insert',
      'update',
    ]);
    recording.stop();
    await http.get('/notes').expect(200);
    expect([recording.count, recording.repeated()]).toEqual([3, []]);
  });
});
