// Inserts a million rows from a generator, and prints the heap that stays in use along the way.
// Usage: npm run build && node --expose-gc test/addons/data/million-rows.js
import { NestFactory } from '@nestjs/core';
import { createConnection } from 'mysql2/promise';
import { Database, DatabaseModule, UnitOfWork } from 'nestjs-steady-mysql';
import { bulkInsert } from 'nestjs-steady-mysql/data';
import { startServer } from '../../../tools/server/index.js';

const ROWS = 1_000_000;
const SAMPLE_EVERY = 100_000;

const { gc } = globalThis;
if (!gc) throw new Error('Run this with node --expose-gc.');

/** @param {number} bytes */
const mebibytes = (bytes) => (bytes / 2 ** 20).toFixed(1);

async function* entries() {
  for (let id = 1; id <= ROWS; id++) {
    yield { id, cents: id % 1_000, memo: `entry ${id}`.padEnd(100, '.'), at: new Date() };
  }
}

const server = await startServer();
try {
  const root = await createConnection(server.url);
  await root.query('create database bulk');
  await root.query(
    'create table bulk.entry (id int primary key, cents int, memo varchar(100), at datetime(3))',
  );
  const module = DatabaseModule.forRoot({ url: `${server.url}/bulk` });
  const app = await NestFactory.createApplicationContext(module, { logger: false });
  /** @type {Database<{ entry: { id: number, cents: number, memo: string, at: Date } }>} */
  const db = app.get(Database);

  for (const commit of /** @type {const} */ (['once', 'per-chunk'])) {
    await root.query('truncate bulk.entry');
    /** @type {string[]} */
    const heap = [];
    await bulkInsert(db, app.get(UnitOfWork), {
      table: 'entry',
      rows: entries(),
      commit,
      transaction: { timeoutMs: 240_000 },
      onProgress: ({ rows }) => {
        if (rows % SAMPLE_EVERY !== 0) return;
        gc();
        heap.push(mebibytes(process.memoryUsage().heapUsed));
      },
    });
    const [stored] = await root.query('select count(*) as stored from bulk.entry');
    console.log(commit, stored, `heap in MiB: ${heap.join(' ')}`);
  }
  console.log(`peak resident size: ${mebibytes(process.resourceUsage().maxRSS * 1_024)} MiB`);
  await app.close();
  await root.end();
} finally {
  await server.stop();
}
