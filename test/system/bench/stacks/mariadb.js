import { createPool } from 'mariadb';
import { injectable } from '../decorate.js';
import { LIST, POOL_SIZE, READ, transferBySql } from './statements.js';

export function create(url, ssl) {
  const { hostname: host, port, username: user, password, pathname } = new URL(url);
  const database = pathname.slice(1);
  const pool = createPool({
    host,
    port: Number(port),
    user,
    password,
    database,
    ssl,
    allowPublicKeyRetrieval: true,
    connectionLimit: POOL_SIZE,
  });

  class Bank {
    query = (text) => pool.query(text);

    list = () => pool.query(LIST);

    async read(id) {
      return (await pool.query(READ, [id]))[0];
    }

    transfer(from, to) {
      return this.unit((run) => transferBySql(run, from, to));
    }

    async unit(work) {
      const connection = await pool.getConnection();
      try {
        await connection.beginTransaction();
        const result = await work((text, values) => connection.query(text, values));
        await connection.commit();
        return result;
      } catch (error) {
        await connection.rollback();
        throw error;
      } finally {
        void connection.release();
      }
    }
  }
  return { imports: [], Bank: injectable(Bank) };
}
