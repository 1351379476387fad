import { expect, it, onTestFinished } from 'vitest';
import { canStartServers, createTestDatabase, startPrivateServer } from './database.js';
import { connectDirectly } from './suite-server.js';

it('drops a database in which a transaction was left open', async () => {
  const [database, observer] = [await createTestDatabase(), await createTestDatabase()];
  onTestFinished(() => observer.drop());
  await database.admin('CREATE TABLE item (id INT)');
  const client = await connectDirectly(database.url);
  await client.query('BEGIN');
  await client.query('INSERT INTO item VALUES (1)');

  await database.drop();

  expect(await observer.admin('SHOW DATABASES LIKE ?', [database.name])).toEqual([]);
});

it.skipIf(!canStartServers)('makes a user whom read_only binds', async () => {
  const server = await startPrivateServer({ args: ['--read-only'] });
  onTestFinished(() => server.stop());
  const client = await connectDirectly((await createTestDatabase(server)).url);
  await expect(client.query('CREATE TABLE item (id INT)')).rejects.toMatchObject({ errno: 1290 });
  await client.end();
});
