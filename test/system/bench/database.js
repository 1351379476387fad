import { createConnection } from 'mysql2/promise';
import { ACCOUNTS } from './load.js';

/** Makes the bank's tables anew, with an ordinary user. Gives a root connection to them. */
export async function createBank(server) {
  const root = await createConnection({
    uri: server.url,
    multipleStatements: true,
    allowPublicKeyRetrieval: true,
  });
  root.on('error', () => {});
  const accounts = Array.from({ length: ACCOUNTS }, (_, index) => [index + 1, 1_000_000]);
  const customers = Array.from({ length: 1_000 }, (_, id) => [
    id,
    `Customer ${id}`,
    `customer${id}@example.com`,
    id * 7,
    id * 1.25,
    id % 2,
    new Date(1.7e12 + id * 1e6),
  ]);
  await root.query(
    `drop database if exists bank; create database bank; use bank;
     create user if not exists bank identified by 'bank'; grant all on bank.* to bank;
     create table account (id int primary key, cents int not null);
     create table transfer (id int auto_increment primary key, source int, target int, cents int);
     create table customer (id int primary key, name varchar(60), email varchar(60), visits bigint,
       balance decimal(12, 2), is_active tinyint, joined_at datetime);
     insert into account values ?; insert into customer values ?`,
    [accounts, customers],
  );
  return root;
}

export const bankUrl = ({ port }) => `mysql://bank:bank@127.0.0.1:${port}/bank`;

/** Statements and pings that the server has been sent, by anyone. */
export async function commandCount(root) {
  const [rows] = await root.query(
    "show global status where variable_name in ('Questions', 'Com_admin_commands')",
  );
  return rows.reduce((sum, row) => sum + Number(row.Value), 0);
}
