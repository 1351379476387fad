import { createConnection } from 'mysql2';
import { injectable } from '../decorate.js';
import { LIST, POOL_SIZE, READ, transferBySql } from './statements.js';

/** Dedicated connections, each as a function that runs a statement. There is no safety at all. */
export async function connectAll(url, ssl, autocommit) {
  const free = Array.from({ length: POOL_SIZE }, () => {
    const connection = createConnection({ uri: url, ssl, allowPublicKeyRetrieval: true });
    return (text, values) =>
      new Promise((resolve, reject) => {
        connection.query(text, values, (error, rows) => (error ? reject(error) : resolve(rows)));
      });
  });
  await Promise.all(free.map((run) => run(`set autocommit = ${autocommit}`)));
  const waiting = [];
  return {
    take: () => free.pop(),
    wait: () => new Promise((resolve) => waiting.push(resolve)),
    give: (run) => (waiting.length > 0 ? waiting.shift()(run) : free.push(run)),
  };
}

/** Reads and transfers each have connections of their own, so neither BEGIN nor SET is ever sent. */
export async function create(url, ssl) {
  const [readers, writers] = [await connectAll(url, ssl, 1), await connectAll(url, ssl, 0)];

  class Bank {
    async read(id) {
      const run = readers.take() ?? (await readers.wait());
      const rows = await run(READ, [id]);
      readers.give(run);
      return rows[0];
    }

    async list() {
      const run = readers.take() ?? (await readers.wait());
      const rows = await run(LIST);
      readers.give(run);
      return rows;
    }

    async transfer(from, to) {
      const run = writers.take() ?? (await writers.wait());
      await transferBySql(run, from, to);
      await run('commit');
      writers.give(run);
    }
  }
  return { imports: [], Bank: injectable(Bank) };
}
