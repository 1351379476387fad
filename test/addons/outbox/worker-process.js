// A process that only handles messages. It runs from the folder of the built package.
import 'reflect-metadata';
import { setTimeout as sleep } from 'node:timers/promises';
import { NestFactory } from '@nestjs/core';
import { Database, DatabaseModule } from 'nestjs-steady-mysql';
import { OutboxHandler, OutboxModule } from 'nestjs-steady-mysql/outbox';

const { database, outbox } = JSON.parse(process.argv[2]);

class Notes {
  constructor(db) {
    this.db = db;
  }

  async write(text) {
    if (text === 'poison') process.kill(process.pid, 'SIGKILL');
    await this.db.insertInto('note').values({ text }).execute();
    // So that most signals find a transaction open.
    await sleep(10);
  }
}
OutboxHandler('note')(Notes.prototype, 'write', { value: () => {} });

const app = await NestFactory.createApplicationContext(
  {
    module: class Worker {},
    imports: [DatabaseModule.forRoot(database), OutboxModule.forRoot(outbox)],
    providers: [{ provide: Notes, inject: [Database], useFactory: (db) => new Notes(db) }],
  },
  { logger: ['warn', 'error'] },
);
app.enableShutdownHooks();
console.log('Started.');
